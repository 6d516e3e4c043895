#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "absl/container/btree_map.h"
#include "client/batch/extent_map.h"
#include "client/batch/inode.h"
#include "proto/changes.pb.h"

namespace evenfs::client {

// The net change that a series of journal records makes to one inode.
struct InodeDelta {
  Inode inode;  // The attributes after the last change.
  bool created = false;
  bool deleted = false;
  // True for a directory in which only entries, and the times that they affect, have changed.
  bool only_entries = true;
  // True if a change was made after a lease expiry, to the inode as the volume has it.
  bool after_merge = false;
  // True if a directory entry that pointed to this inode was removed or replaced.
  bool unlinked = false;
  InodeId successor{};  // The inode that a rename has put in this one's place.
  // The generation that the content changes start from. Unset if the content is unchanged.
  std::optional<uint64_t> base_generation;
  // The size to which the earlier content is truncated before `extents` are applied.
  std::optional<uint64_t> truncate_to;
  ExtentMap extents;
};

struct EntryDelta {
  InodeId before{};
  InodeId after{};
};

// Identifies a directory entry by its directory and file name. Both types sort by directory, and
// then by the bytes of the name.
using EntryKey = std::pair<InodeId, std::string>;
using EntryKeyView = std::pair<InodeId, std::string_view>;
struct EntryOrder {
  using is_transparent = void;
  bool operator()(const EntryKeyView& a, const EntryKeyView& b) const { return a < b; }
};

// The net effect of some journal records. Not thread-safe.
class ChangeSet {
 public:
  using Inodes = std::map<InodeId, InodeDelta>;
  using Entries = absl::btree_map<EntryKey, EntryDelta, EntryOrder>;

  // Merges a record into the set. `data` is the position of its file data in the segment.
  void Add(const pb::JournalRecord& record, ByteRange data);

  // Rewrites the changes as if the `omitted` inodes did not exist. None may be a directory.
  void Omit(const std::set<InodeId>& omitted);

  const Inodes& inodes() const { return inodes_; }
  const Entries& entries() const { return entries_; }
  // Estimates of the number of recipe slices that the changes produce, and of the bytes of xattrs
  // and symlink targets that they hold.
  size_t slices() const { return slices_; }
  size_t attribute_bytes() const { return attribute_bytes_; }

  // These return null if the inode or entry is unchanged.
  const InodeDelta* Find(InodeId inode) const;
  const EntryDelta* Find(InodeId directory, std::string_view name) const;

 private:
  Inodes inodes_;
  Entries entries_;
  size_t slices_ = 0;
  size_t attribute_bytes_ = 0;
};

}  // namespace evenfs::client
