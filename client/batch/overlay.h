#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/btree_set.h"
#include "client/batch/batch.h"
#include "common/base/lease_units.h"

namespace evenfs::client {

// Answers queries about the uncommitted batches, in which a newer change overrides an older one.
// For anything that they do not mention, the caller must consult the committed state.
//
// An Overlay only refers to the batches, so they must not change while it is in use.
class Overlay {
 public:
  using Batches = std::deque<std::shared_ptr<Batch>>;  // The oldest first.

  struct Names {
    absl::btree_map<std::string, InodeId> entries;  // kNoInode marks a removed entry.
    std::string next;  // The first name after this range; empty at the end of the directory.
    // True if the directory is uncommitted, so that the volume has no further entries for it.
    bool whole = false;
  };

  // Says where to read each byte of a range of a file.
  struct Content {
    struct Journalled {
      std::shared_ptr<const File> segment;
      Extent extent;
      DataLocation place;  // The data of the record that contains the extent.
    };

    std::vector<Journalled> journalled;
    std::vector<ByteRange> zeros;
    std::vector<ByteRange> committed;
    // True if part of the range comes from copy_file_range. Such parts are in none of the lists,
    // and can be read only after they are committed.
    bool has_copies = false;
    // The file's generation after the newest change, or 0 if the batches do not change the file.
    uint64_t generation = 0;
    // The generation of the committed content that the changes apply to.
    std::optional<uint64_t> base_generation;
  };

  // The inodes of one lease unit that the batches change. The three masks are disjoint.
  struct Touched {
    InodeMask all() const { return directories | files | attributes_only; }

    InodeMask directories;
    InodeMask files;            // Files that are created, deleted, written to or unlinked.
    InodeMask attributes_only;  // Files that only get new attributes or more hard links.
  };

  // A file that the batches delete, and whose deletion is safe to commit ahead of earlier changes.
  // That excludes the source of a copy, and a file that a rename has replaced with one whose
  // content is uncommitted.
  struct Deletion {
    Inode inode;            // Its generation is the committed one.
    bool committed = true;  // False if the batches also create the file.
    uint64_t batch = 0;     // The batch that deletes the file.
    bool after_merge = false;
    std::vector<EntryKey> names;
  };

  explicit Overlay(const Batches& batches) : batches_(batches) {}

  // Returns the newest change to the inode, or null if there is none.
  const InodeDelta* FindInode(InodeId inode) const;
  // Returns the number of the newest batch that changes the inode, or 0.
  uint64_t LastBatchOf(InodeId inode) const;
  // Returns the inode that the entry points to, kNoInode if the batches show that the entry does
  // not exist, or nullopt if only the committed state can tell.
  std::optional<InodeId> FindEntry(InodeId directory, std::string_view name) const;
  Names List(InodeId directory, std::string_view from, size_t limit) const;
  Content Locate(InodeId file, ByteRange range) const;
  // Returns the lease units of all the changed inodes.
  absl::btree_set<LeaseUnit> Units() const;
  Touched Touches(LeaseUnit unit) const;
  std::map<InodeId, Deletion> Deletions() const;
  // Returns the inodes that the batches leave with a link count of 0 but do not delete.
  std::vector<InodeId> Orphans() const;

 private:
  const Batches& batches_;
};

}  // namespace evenfs::client
