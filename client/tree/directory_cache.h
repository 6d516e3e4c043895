#pragma once

#include <list>
#include <map>
#include <string>

#include "client/batch/change_set.h"

namespace evenfs::fuse {

// All the names of a directory from one name up to another.
struct NameRange {
  absl::btree_map<std::string, InodeId> entries;
  std::string next;     // The first name left out; empty at the end.
  uint64_t commit = 0;  // When the volume had it so.
};

// Ranges of directories, which tell what is absent as well as what is there. The least recently
// used are dropped. Not thread-safe.
class DirectoryCache {
 public:
  explicit DirectoryCache(size_t capacity_entries) : capacity_(capacity_entries) {}

  // The range that covers `name`, or null. Valid until the next change.
  const NameRange* Find(InodeId directory, std::string_view name);

  // Where the uncovered stretch that `name` lies in begins.
  std::string GapStart(InodeId directory, std::string_view name);

  // Keeps what it knew already, where the two overlap.
  void Insert(InodeId directory, const std::string& from, NameRange range);
  // Does nothing if no range covers the name. kNoInode removes it.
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

}  // namespace evenfs::fuse
