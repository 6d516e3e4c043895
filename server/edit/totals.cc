#include "server/namespace/totals.h"

#include "absl/container/flat_hash_set.h"
#include "server/edit/realm_label.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

void Totals::Count(const pb::Attributes& inode, int64_t sign) {
  pb::Ledger& ledger = transaction_.ledger();
  ledger.set_inodes(ledger.inodes() + sign);
  ledger.set_logical_bytes(ledger.logical_bytes() + sign * inode.size());
  if (inode.realm() == 0 || HeadsRealm(inode)) return;
  Change& change = changes_[InodeId{inode.realm()}];
  change = {change.bytes + sign * inode.size(), change.files + sign};
}

void Totals::Move(const pb::Realm& realm, InodeId parent) {
  Change& from = changes_[InodeId{realm.parent()}];
  from = {from.bytes - realm.bytes(), from.files - realm.files()};
  Change& to = changes_[parent];
  to = {to.bytes + realm.bytes(), to.files + realm.files()};
}

absl::Status Totals::Apply(InodeId realm, Change change) {
  absl::flat_hash_set<InodeId> seen;
  while (realm != kNoInode && (change.bytes != 0 || change.files != 0) &&
         seen.insert(realm).second) {
    ASSIGN_OR_RETURN(auto record, transaction_.Find<pb::Realm>(keys::Realm(realm)));
    if (!record) break;
    record->set_bytes(record->bytes() + change.bytes);
    record->set_files(record->files() + change.files);
    transaction_.Put(keys::Realm(realm), *record);
    realm = InodeId{record->parent()};
  }
  return absl::OkStatus();
}

absl::Status Totals::Flush() {
  for (const auto& [realm, change] : changes_) RETURN_IF_ERROR(Apply(realm, change));
  for (const auto& [id, change] : changes_) {
    // A file that is open, or has a name elsewhere, may have the label of an earlier realm of the
    // same directory.
    ASSIGN_OR_RETURN(const auto realm, transaction_.Find<pb::Realm>(keys::Realm(id)));
    const auto deficit = [](uint64_t total) {
      return static_cast<int64_t>(total) < 0 ? -total : 0;
    };
    if (realm) RETURN_IF_ERROR(Apply(id, {deficit(realm->bytes()), deficit(realm->files())}));
  }
  for (const InodeId id : ended_) {
    ASSIGN_OR_RETURN(const auto realm, transaction_.Find<pb::Realm>(keys::Realm(id)));
    if (realm) RETURN_IF_ERROR(Apply(id, {-realm->bytes(), -realm->files()}));
    transaction_.Delete(keys::Realm(id));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
