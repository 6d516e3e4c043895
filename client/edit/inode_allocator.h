#pragma once

#include "client/session/server_link.h"
#include "client/tree/tree_view.h"

namespace evenfs::fuse {

// Numbers new inodes, from ranges that the server has reserved for this mount. Not thread-safe.
class InodeAllocator {
 public:
  explicit InodeAllocator(ServerLink& server) : server_(server) {}

  // The view has the new inode's lease afterwards.
  absl::StatusOr<InodeId> Allocate(bool directory, const TreeView& view, const Deadline& deadline);

 private:
  absl::StatusOr<uint64_t> TakeUnit(const TreeView& view, const Deadline& deadline);

  ServerLink& server_;
  uint64_t next_unit_start_ = 0;
  uint64_t reserved_end_ = 0;
  uint64_t next_file_ = 0;
};

}  // namespace evenfs::fuse
