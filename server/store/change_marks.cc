#include "server/store/change_marks.h"

#include "absl/container/flat_hash_set.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

class ChangeMarker {
 public:
  explicit ChangeMarker(Transaction& transaction) : transaction_(transaction) {}

  absl::Status MarkEntry(const std::string& key) {
    ASSIGN_OR_RETURN(auto entry, transaction_.Find<pb::EntryRecord>(key));
    if (entry) {
      entry->set_made(mark_);
      entry->set_changed(mark_);
      transaction_.Put(key, *entry);
    }
    waiting_.push_back(keys::OwnerOf(key));
    return absl::OkStatus();
  }

  absl::Status NoteInode(const std::string& key) {
    // A new inode has only new entries, and a deleted one has lost its entries.
    ASSIGN_OR_RETURN(const auto before, transaction_.base().Find<pb::InodeRecord>(key));
    if (!before) return absl::OkStatus();
    ASSIGN_OR_RETURN(const auto after, transaction_.Find<pb::InodeRecord>(key));
    if (after && std::min(before->attributes().link_count(), after->attributes().link_count()) == 1)
      waiting_.push_back(keys::OwnerOf(key));
    return absl::OkStatus();
  }

  // The scan does not see this transaction's parent keys, but MarkEntry has dealt with those.
  absl::Status MarkUpwards() {
    const auto mark = [&](std::string_view parent, std::string_view) -> absl::StatusOr<bool> {
      const auto [directory, name] = keys::ParseParentKey(parent);
      std::string key = keys::Entry(directory, name);
      ASSIGN_OR_RETURN(auto entry, transaction_.Find<pb::EntryRecord>(key));
      // An entry that has the mark already has passed it upwards too.
      if (!entry || entry->changed() == mark_) return true;
      entry->set_changed(mark_);
      transaction_.Put(std::move(key), *entry);
      waiting_.push_back(directory);
      return true;
    };
    for (absl::flat_hash_set<InodeId> done; !waiting_.empty();) {
      const InodeId id = waiting_.back();
      waiting_.pop_back();
      if (done.insert(id).second) RETURN_IF_ERROR(transaction_.Scan(keys::ParentsOf(id), "", mark));
    }
    return absl::OkStatus();
  }

 private:
  Transaction& transaction_;
  const uint64_t mark_ = transaction_.counters().snapshots_begun();
  std::vector<InodeId> waiting_;  // The inodes whose entries are still to be marked.
};

}  // namespace

absl::Status AddChangeMarks(Transaction& transaction) {
  if (transaction.counters().snapshots_begun() == 0) return absl::OkStatus();
  ChangeMarker marker(transaction);
  for (const std::string& key : transaction.ChangedKeys(keys::kAllEntries)) {
    if (!IsInSnapshot(keys::OwnerOf(key))) RETURN_IF_ERROR(marker.MarkEntry(key));
  }
  for (const std::string& key : transaction.ChangedKeys(keys::kAllInodes)) {
    if (!IsInSnapshot(keys::OwnerOf(key))) RETURN_IF_ERROR(marker.NoteInode(key));
  }
  return marker.MarkUpwards();
}

}  // namespace evenfs::server
