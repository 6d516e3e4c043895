#include "server/snapshots/shared/block_writer.h"

#include "common/base/deadline.h"
#include "server/snapshots/shared/block_table.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<TreeBlockPtr> BlockWriter::Load(const std::string& hash) const {
  const auto waiting = waiting_by_hash_.find(hash);
  return waiting != waiting_by_hash_.end() ? waiting->second : StoredBlocks(*latest_).Load(hash);
}

absl::Status BlockWriter::Store(const std::string& hash, TreeBlockPtr block, std::string bytes) {
  // The work in one commit, in items. Mounts' commits wait for one such commit at most.
  constexpr size_t kMaxEffort = 8192;
  constexpr size_t kBytesLikeAnItem = 512;
  ASSIGN_OR_RETURN(const auto stored, latest_->Get(keys::TreeBlockUses(hash)));
  if (stored) return Deadline(absl::InfiniteDuration(), cancelled_).Check();
  if (!waiting_by_hash_.try_emplace(hash, block).second) return absl::OkStatus();
  if (added_ != nullptr) RETURN_IF_ERROR(added_->Count(*block));
  effort_ += block->items_size() + bytes.size() / kBytesLikeAnItem;
  waiting_.push_back({hash, std::move(block), std::move(bytes)});
  return effort_ < kMaxEffort ? absl::OkStatus() : Commit();
}

absl::Status BlockWriter::Commit(const Metadata::Decide& also) {
  constexpr uint64_t kRoomForCommit = 4 * kMiB;
  RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), cancelled_).Check());
  ASSIGN_OR_RETURN(const uint64_t room, metadata_.Room());
  if (room < kRoomForCommit)
    return absl::ResourceExhaustedError(
        "the metadata disk is full; make room on it, or delete snapshots");
  RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
    BlockTable table(transaction);
    for (const Waiting& each : waiting_)
      RETURN_IF_ERROR(table.Add(each.hash, *each.block, each.bytes, view_));
    RETURN_IF_ERROR(table.Flush());
    return also ? also(transaction) : absl::OkStatus();
  }));
  waiting_.clear();
  waiting_by_hash_.clear();
  effort_ = 0;
  latest_ = metadata_.Snapshot();
  return absl::OkStatus();
}

}  // namespace evenfs::server
