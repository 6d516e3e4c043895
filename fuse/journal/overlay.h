#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/btree_set.h"
#include "common/base/lease_units.h"
#include "fuse/journal/batch.h"

namespace evenfs::fuse {

// What uncommitted batches say, the newest having the last word. What they do not say is as the
// volume has it. A view of the batches, which must not change while it is used.
class Overlay {
 public:
  using Batches = std::deque<std::shared_ptr<Batch>>;  // The oldest first.

  struct Names {
    absl::btree_map<std::string, InodeId> entries;  // kNoInode where a name was removed.
    std::string next;                               // The first name left out; empty at the end.
    bool whole = false;                             // The volume does not have the directory yet.
  };

  // Where each byte of a range of a file is to be had.
  struct Content {
    std::vector<std::pair<std::shared_ptr<const File>, Extent>> journalled;
    std::vector<ByteRange> zeros;
    std::vector<ByteRange> committed;
    bool has_copies = false;  // Those are in none of the lists, and can be read once committed.
    uint64_t generation = 0;  // Of the newest change, if there is one.
    std::optional<uint64_t> base_generation;  // Of the content that the changes start from.
  };

  explicit Overlay(const Batches& batches) : batches_(batches) {}

  // Null if they do not touch the inode.
  const InodeDelta* FindInode(InodeId inode) const;
  // The number of the newest batch that touches the inode, or 0.
  uint64_t LastBatchOf(InodeId inode) const;
  // kNoInode if they know that there is no such entry.
  std::optional<InodeId> FindEntry(InodeId directory, std::string_view name) const;
  Names List(InodeId directory, std::string_view from, size_t limit) const;
  Content Locate(InodeId file, ByteRange range) const;
  // The lease units of the inodes that they touch.
  absl::btree_set<LeaseUnit> Units() const;
  bool Touches(LeaseUnit unit) const;
  // Inodes that they leave with no name, and do not delete.
  std::vector<InodeId> Orphans() const;

 private:
  const Batches& batches_;
};

}  // namespace evenfs::fuse
