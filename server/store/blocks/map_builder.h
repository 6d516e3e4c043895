#pragma once

#include <vector>

#include "server/store/blocks/tree_block.h"

namespace evenfs::server {

// Builds one sorted map from its items, which must come in order. Not thread-safe.
class MapBuilder {
 public:
  static constexpr int kMaxItemsInBlock = 128;

  // Whether a leaf begins at this key. That is so for one key in 16.
  static bool BeginsLeaf(std::string_view key) { return RankOf(key) > 0; }

  MapBuilder(BlockSink& sink, pb::TreeBlock::Kind kind) : sink_(&sink), kind_(kind) {}

  absl::Status Add(pb::TreeItem item) { return AddAt(0, std::move(item)); }
  // Adds all the items of a stored leaf. `leaf` is the item that refers to it in another map.
  absl::Status AddLeaf(pb::TreeItem leaf);

  // Returns an empty reference if there were no items. This must be the last call.
  absl::StatusOr<pb::TreeRef> Finish();
  // The same, but makes the map the owner's `tree`.
  absl::Status FinishInto(pb::TreeItem& owner);

 private:
  struct Level {
    pb::TreeBlock block;
    size_t bytes = 0;
  };

  // The number of levels at which a block begins with this key.
  static uint32_t RankOf(std::string_view key);

  absl::Status AddAt(uint32_t level, pb::TreeItem item);
  absl::Status Close(uint32_t level);

  BlockSink* sink_;
  pb::TreeBlock::Kind kind_;
  std::vector<Level> levels_;
};

}  // namespace evenfs::server
