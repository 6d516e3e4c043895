#include "server/store/blocks/map_builder.h"

#include <bit>

#include "common/io/crc32c.h"

namespace evenfs::server {

uint32_t MapBuilder::RankOf(std::string_view key) {
  // A CRC is linear, so it is mixed to spread out names that differ only in a counter.
  constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  constexpr int kBitsForLevel = 4;
  return std::countl_zero((Crc32c(key) + uint64_t{1}) * kGoldenRatio) / kBitsForLevel;
}

absl::Status MapBuilder::AddAt(uint32_t level, pb::TreeItem item) {
  constexpr size_t kMaxBlockBytes = 64 * kKiB;
  if (levels_.size() <= level) levels_.resize(level + 1);
  if (RankOf(item.key()) > level || levels_[level].block.items_size() == kMaxItemsInBlock ||
      levels_[level].bytes >= kMaxBlockBytes) {
    RETURN_IF_ERROR(Close(level));
  }
  levels_[level].bytes += item.key().size() + item.attributes().xattrs().size() +
                          item.attributes().link_target().size();
  *levels_[level].block.add_items() = std::move(item);
  return absl::OkStatus();
}

absl::Status MapBuilder::Close(uint32_t level) {
  if (levels_.size() <= level || levels_[level].block.items().empty()) return absl::OkStatus();
  pb::TreeBlock block = std::exchange(levels_[level], {}).block;
  block.set_kind(kind_);
  block.set_level(level);
  pb::TreeItem above;
  above.set_key(block.items(0).key());
  ASSIGN_OR_RETURN(*above.mutable_tree(), sink_->Add(std::move(block)));
  return AddAt(level + 1, std::move(above));
}

absl::Status MapBuilder::AddLeaf(pb::TreeItem leaf) {
  RETURN_IF_ERROR(Close(0));
  return AddAt(1, std::move(leaf));
}

absl::StatusOr<pb::TreeRef> MapBuilder::Finish() {
  for (uint32_t level = 0; level < levels_.size(); ++level) {
    const pb::TreeBlock& block = levels_[level].block;
    if (level > 0 && level + 1 == levels_.size() && block.items_size() == 1)
      return block.items(0).tree();
    RETURN_IF_ERROR(Close(level));
  }
  return pb::TreeRef();
}

absl::Status MapBuilder::FinishInto(pb::TreeItem& owner) {
  ASSIGN_OR_RETURN(*owner.mutable_tree(), Finish());
  if (owner.tree().hash().empty()) owner.clear_tree();
  return absl::OkStatus();
}

}  // namespace evenfs::server
