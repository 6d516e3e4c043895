#include "server/namespace/totals.h"

#include "absl/container/flat_hash_set.h"
#include "server/namespace/inherited_rules.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

void Totals::Count(const pb::Attributes& inode, int64_t sign) {
  pb::VolumeCounters& counters = transaction_.counters();
  counters.set_inodes(counters.inodes() + sign);
  counters.set_logical_bytes(counters.logical_bytes() + sign * inode.size());
  if (inode.quota_root() == 0 || IsQuotaRoot(inode)) return;
  Change& change = changes_[InodeId{inode.quota_root()}];
  change = {change.bytes + sign * inode.size(), change.files + sign};
}

void Totals::Move(const pb::QuotaRoot& quota_root, InodeId parent) {
  Change& from = changes_[InodeId{quota_root.parent()}];
  from = {from.bytes - quota_root.bytes(), from.files - quota_root.files()};
  Change& to = changes_[parent];
  to = {to.bytes + quota_root.bytes(), to.files + quota_root.files()};
}

absl::Status Totals::Apply(InodeId quota_root, Change change) {
  absl::flat_hash_set<InodeId> seen;
  while (quota_root != kNoInode && (change.bytes != 0 || change.files != 0) &&
         seen.insert(quota_root).second) {
    ASSIGN_OR_RETURN(auto record, transaction_.Find<pb::QuotaRoot>(keys::QuotaRoot(quota_root)));
    if (!record) break;
    record->set_bytes(record->bytes() + change.bytes);
    record->set_files(record->files() + change.files);
    transaction_.Put(keys::QuotaRoot(quota_root), *record);
    quota_root = InodeId{record->parent()};
  }
  return absl::OkStatus();
}

absl::Status Totals::Flush() {
  for (const auto& [quota_root, change] : changes_) RETURN_IF_ERROR(Apply(quota_root, change));
  for (const auto& [id, change] : changes_) {
    // Clamp the totals at zero. A file that is open or linked elsewhere may still refer to an
    // earlier quota root of the same directory, and so be subtracted without having been added.
    ASSIGN_OR_RETURN(const auto quota_root, transaction_.Find<pb::QuotaRoot>(keys::QuotaRoot(id)));
    const auto deficit = [](uint64_t total) {
      return static_cast<int64_t>(total) < 0 ? -total : 0;
    };
    if (quota_root)
      RETURN_IF_ERROR(Apply(id, {deficit(quota_root->bytes()), deficit(quota_root->files())}));
  }
  for (const InodeId id : ended_) {
    ASSIGN_OR_RETURN(const auto quota_root, transaction_.Find<pb::QuotaRoot>(keys::QuotaRoot(id)));
    if (quota_root) RETURN_IF_ERROR(Apply(id, {-quota_root->bytes(), -quota_root->files()}));
    transaction_.Delete(keys::QuotaRoot(id));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
