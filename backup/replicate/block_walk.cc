#include "backup/replicate/block_walk.h"

#include "absl/container/flat_hash_set.h"
#include "common/chunk/exported_block.h"
#include "common/chunk/packed_message.h"

namespace evenfs::backup {

absl::Status BlockWalk::DropImported(std::deque<std::string>& hashes) {
  if (takes_all_ || hashes.empty()) return absl::OkStatus();
  pb::FindImportedRequest request;
  request.set_replication(replication_);
  *request.mutable_session() = route_.session();
  request.mutable_blocks()->Add(hashes.begin(), hashes.end());
  ASSIGN_OR_RETURN(const auto found, route_.AskTarget(request));
  hashes.clear();
  for (const uint32_t position : found.lacking_blocks()) {
    if (std::cmp_less(position, request.blocks_size()))
      hashes.push_back(request.blocks(static_cast<int>(position)));
  }
  return absl::OkStatus();
}

absl::StatusOr<BlockWalk::Level> BlockWalk::Fetch(std::deque<std::string>& hashes) {
  constexpr int kBlocksInCall = 1024;
  // A deep tree has many levels open at once. Past this, each further one is a single block.
  constexpr size_t kWideBytes = 64 * kMiB;
  constexpr size_t kMaxOpenBytes = 512 * kMiB;
  if (open_bytes_ > kMaxOpenBytes) return absl::DataLossError("its tree is too deep");
  pb::ExportBlocksRequest request;
  for (; !hashes.empty() && request.hashes_size() < (open_bytes_ < kWideBytes ? kBlocksInCall : 1);
       hashes.pop_front()) {
    if (returned_.Find(hashes.front()) == nullptr) request.add_hashes(hashes.front());
  }
  Level level;
  if (request.hashes().empty()) return level;
  ASSIGN_OR_RETURN(auto response, route_.AskSource(request));
  ASSIGN_OR_RETURN(const auto sent, UnpackMessage<pb::ExportedBlocks>(response.blocks()));
  if (sent.blocks().empty() || sent.blocks_size() > request.hashes_size())
    return absl::DataLossError("the source has not sent the metadata that was asked for");
  hashes.insert(hashes.begin(), request.hashes().begin() + sent.blocks_size(),
                request.hashes().end());

  absl::flat_hash_set<std::string> below;
  absl::flat_hash_set<ChunkId> chunks;
  for (int i = 0; i < sent.blocks_size(); ++i) {
    ASSIGN_OR_RETURN(const ExportedBlock parsed, ExportedBlock::Parse(sent.blocks(i)));
    if (parsed.hash != request.hashes(i))
      return absl::DataLossError("the source's metadata is damaged; run 'evenfs fsck' there");
    level.hashes.push_back(parsed.hash);
    for (const pb::TreeItem& item : parsed.block.items()) {
      if (item.has_tree() && below.insert(item.tree().hash()).second)
        level.below.push_back(item.tree().hash());
    }
    for (const Slices& page : parsed.pages) {
      for (const Slice& slice : page) chunks.insert(slice.chunk);
    }
  }
  level.bytes = 4 * size_t{response.blocks().packing().length()};
  level.blocks = {std::move(*response.mutable_blocks()), {chunks.begin(), chunks.end()}};
  std::ranges::sort(level.blocks->chunks);
  return level;
}

absl::StatusOr<std::optional<BlockWalk::Blocks>> BlockWalk::Next() {
  while (!open_.empty()) {
    Level& level = open_.back();
    if (!std::exchange(level.is_filtered, true)) RETURN_IF_ERROR(DropImported(level.below));
    if (!level.below.empty()) {
      ASSIGN_OR_RETURN(Level deeper, Fetch(level.below));
      open_bytes_ += open_.emplace_back(std::move(deeper)).bytes;
      continue;
    }
    for (const std::string& hash : level.hashes) returned_.Put(hash, true);
    std::optional<Blocks> blocks = std::move(level.blocks);
    open_bytes_ -= level.bytes;
    open_.pop_back();
    if (blocks) return blocks;
  }
  return std::nullopt;
}

}  // namespace evenfs::backup
