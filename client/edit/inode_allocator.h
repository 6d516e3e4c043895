#pragma once

#include "client/session/server_link.h"
#include "client/tree/tree_view.h"

namespace evenfs::client {

// Allocates inode numbers from ranges that the server has reserved for this mount. Each directory
// gets a lease unit to itself, and files share units. Not thread-safe.
class InodeAllocator {
 public:
  explicit InodeAllocator(ServerLink& server) : server_(server) {}

  // On success, `view` holds the lease on the new inode.
  absl::StatusOr<InodeId> Allocate(bool directory, const TreeView& view, const Deadline& deadline);

 private:
  absl::StatusOr<uint64_t> TakeUnit(const TreeView& view, const Deadline& deadline);

  ServerLink& server_;
  uint64_t next_unit_start_ = 0;
  uint64_t reserved_end_ = 0;
  uint64_t next_file_ = 0;
};

}  // namespace evenfs::client
