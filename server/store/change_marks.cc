#include "server/store/change_marks.h"

#include <algorithm>
#include <span>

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
    // A deleted inode has lost its entries, which marks their directories.
    ASSIGN_OR_RETURN(const auto after, transaction_.Find<pb::InodeRecord>(key));
    if (!after || after->attributes().link_count() == 0) return absl::OkStatus();
    if (after->attributes().link_count() > 1) {
      ASSIGN_OR_RETURN(const auto before, transaction_.base().Find<pb::InodeRecord>(key));
      if (!before || before->attributes().link_count() != 1) return absl::OkStatus();
    }
    waiting_.push_back(keys::OwnerOf(key));
    return absl::OkStatus();
  }

  absl::Status MarkUpwards() {
    for (absl::flat_hash_set<InodeId> done; !waiting_.empty();) {
      std::vector<InodeId> inodes = std::exchange(waiting_, {});
      std::erase_if(inodes, [&](InodeId id) { return !done.insert(id).second; });
      std::ranges::sort(inodes);
      for (std::span<const InodeId> left = inodes; !left.empty();) RETURN_IF_ERROR(MarkSome(left));
    }
    return absl::OkStatus();
  }

 private:
  // Marks the entries of the first inodes, and takes those off the list. The inodes of one commit
  // mostly have consecutive numbers, and one scan for them all is much faster than one for each. It
  // does not see this transaction's parent keys, but MarkEntry has dealt with those.
  absl::Status MarkSome(std::span<const InodeId>& inodes) {
    constexpr int kMaxPassedOver = 16;
    size_t run = 1;
    while (run < inodes.size() && Raw(inodes[run]) - Raw(inodes[run - 1]) <= kMaxPassedOver) ++run;
    std::span<const InodeId> left = inodes.first(run);
    int passed_over = 0;
    const auto visit = [&](std::string_view parent, std::string_view) -> absl::StatusOr<bool> {
      const InodeId owner = keys::OwnerOf(parent);
      while (!left.empty() && left[0] < owner) left = left.subspan(1);
      if (left.empty()) return false;
      if (left[0] != owner) return ++passed_over <= kMaxPassedOver;
      passed_over = 0;
      RETURN_IF_ERROR(MarkEntryOf(parent));
      return true;
    };
    const std::string first = keys::ParentsOf(inodes[0]);
    // The run's common prefix keeps the scan from wandering over keys that have been deleted.
    const std::string last = keys::ParentsOf(inodes[run - 1]);
    const std::string prefix(first.begin(), std::ranges::mismatch(first, last).in1);
    RETURN_IF_ERROR(transaction_.Scan(prefix, first, visit));
    inodes = inodes.subspan(passed_over > kMaxPassedOver ? run - left.size() : run);
    return absl::OkStatus();
  }

  absl::Status MarkEntryOf(std::string_view parent) {
    const auto [directory, name] = keys::ParseParentKey(parent);
    std::string key = keys::Entry(directory, name);
    ASSIGN_OR_RETURN(auto entry, transaction_.Find<pb::EntryRecord>(key));
    // An entry that has the mark already has passed it upwards too.
    if (!entry || entry->changed() == mark_) return absl::OkStatus();
    entry->set_changed(mark_);
    transaction_.Put(std::move(key), *entry);
    waiting_.push_back(directory);
    return absl::OkStatus();
  }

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
