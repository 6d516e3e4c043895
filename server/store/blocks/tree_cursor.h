#pragma once

#include <vector>

#include "common/base/ids.h"
#include "server/store/blocks/tree_block.h"

namespace evenfs::server {

// Moves forward through the blocks below one reference. Its *head* is an item at any level, which
// the caller either skips, with all that is below it, or enters. Not thread-safe.
class TreeCursor {
 public:
  // The first head is an item that has only `ref`. With an empty `ref` there is none. `first` is
  // the number of the first inode below it.
  TreeCursor(const BlockSource& blocks, const pb::TreeRef& ref, InodeId first = {});

  // Null at the end. Valid until the cursor leaves its block.
  const pb::TreeItem* head() const {
    return open_.empty() ? nullptr : &open_.back().block->items(open_.back().index);
  }
  // The following four need a head.
  const TreeBlockPtr& block() const { return open_.back().block; }
  bool at_leaf() const { return block()->level() == 0; }
  // The number of the head's inode, or of the first inode below it.
  InodeId inode() const { return InodeId{open_.back().inode}; }
  // The directory that has the head as an entry, if the cursor has entered that directory's item.
  InodeId directory() const { return open_.back().directory; }
  // How many blocks are open.
  size_t depth() const { return open_.size(); }

  void Skip();
  // Moves to the first item below the head, or skips the head if nothing is below it.
  absl::Status Enter();

  // The remaining methods are for a cursor that stays within one map.

  // Enters blocks until the head is in a leaf, and returns it.
  absl::StatusOr<const pb::TreeItem*> Peek();
  // Skips all that comes before `key`. Blocks are entered only down to `level`.
  absl::Status SkipTo(std::string_view key, uint32_t level = 0);
  // Skips to `key`, and returns its item or null.
  absl::StatusOr<const pb::TreeItem*> Find(std::string_view key);
  // The key that follows the head and all that is below it, or null.
  const std::string* FollowingKey() const;

 private:
  struct Open {
    TreeBlockPtr block;
    int index = 0;
    uint64_t inode = 0;
    InodeId directory{};
  };

  const BlockSource* blocks_;
  std::vector<Open> open_;
};

}  // namespace evenfs::server
