#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "absl/container/btree_map.h"
#include "client/batch/extent_map.h"
#include "client/batch/inode.h"
#include "proto/changes.pb.h"

namespace evenfs::fuse {

struct InodeDelta {
  Inode inode;  // As the last change left it.
  bool created = false;
  bool deleted = false;
  std::optional<uint64_t> base_generation;  // Set if the content changed.
  std::optional<uint64_t> truncate_to;      // What earlier content keeps, under the extents.
  ExtentMap extents;
};

struct EntryDelta {
  InodeId before{};
  InodeId after{};
};

// A name in a directory. Both kinds order by directory, and then by the name's bytes.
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

  // `data` is where the record's file data lie in its segment.
  void Add(const pb::JournalRecord& record, ByteRange data);

  const Inodes& inodes() const { return inodes_; }
  const Entries& entries() const { return entries_; }
  // Roughly, the slices that they make, and the xattrs and link targets that they hold.
  size_t slices() const { return slices_; }
  size_t attribute_bytes() const { return attribute_bytes_; }

  // Null if there is no such change.
  const InodeDelta* Find(InodeId inode) const;
  const EntryDelta* Find(InodeId directory, std::string_view name) const;

 private:
  Inodes inodes_;
  Entries entries_;
  size_t slices_ = 0;
  size_t attribute_bytes_ = 0;
};

}  // namespace evenfs::fuse
