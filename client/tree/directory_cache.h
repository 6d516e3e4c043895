#pragma once

#include <list>
#include <map>
#include <string>

#include "client/batch/change_set.h"

namespace evenfs::client {

// All the entries of a directory whose names lie in one range.
struct NameRange {
  absl::btree_map<std::string, InodeId> entries;
  std::string next;     // The first name after the range; empty at the end of the directory.
  uint64_t commit = 0;  // The commit at which the range was read.
};

// An LRU cache of ranges of directory entries. A range is complete, so it also proves that a name
// is absent. Not thread-safe.
class DirectoryCache {
 public:
  explicit DirectoryCache(size_t capacity_entries) : capacity_(capacity_entries) {}

  // The range that covers `name`, or null. Valid until the next change.
  const NameRange* Find(InodeId directory, std::string_view name);

  // Returns the start of the uncached gap that contains `name`.
  std::string GapStart(InodeId directory, std::string_view name);

  // Adds a range that starts at `from`. Cached ranges take precedence: the new one is shortened to
  // end at the next cached range, and is ignored if `from` is already covered.
  void Insert(InodeId directory, const std::string& from, NameRange range);
  // Updates one entry, or removes it if `inode` is kNoInode. Does nothing if no range covers the
  // name.
  void Set(InodeId directory, const std::string& name, InodeId inode);
  void Drop(InodeId directory);
  void Clear();

 private:
  struct Item {
    NameRange range;
    std::list<const EntryKey*>::iterator use;
  };
  using Items = std::map<EntryKey, Item, EntryOrder>;

  // The directory's last range that starts at `name` or before.
  Items::iterator Preceding(InodeId directory, std::string_view name);
  Items::iterator Cover(InodeId directory, std::string_view name);
  void Add(EntryKey key, NameRange range);
  Items::iterator Erase(Items::iterator item);
  void Shrink();

  size_t capacity_;
  size_t cost_ = 0;
  Items items_;
  std::list<const EntryKey*> uses_;  // The most recent first.
};

}  // namespace evenfs::client
