#pragma once

#include <optional>

#include "client/batch/change_set.h"
#include "client/tree/name_filter.h"
#include "common/base/lru_cache.h"
#include "proto/mount.pb.h"

namespace evenfs::client {

// Caches single entries of directories that are too large to cache whole, and tracks the pattern of
// lookups in each to decide what is worth fetching. Not thread-safe.
class LargeDirectories {
 public:
  LargeDirectories();

  // Returns the entry's inode, kNoInode if the name is known to be absent, or nullopt if it is
  // unknown. Ignores anything that was read before the commit `floor`.
  std::optional<InodeId> Find(EntryKeyView name, uint64_t floor);

  // Records a cache miss. Returns true if names are being looked up in ascending order, so that the
  // following entries are worth fetching too.
  bool NoteMiss(EntryKeyView name);
  // Returns the name from which to list more of the directory for its Bloom filter. Returns nullopt
  // if the filter is complete, or if lookups of absent names are too rare to justify one. `entries`
  // is the size of the directory.
  std::optional<std::string> NextNames(InodeId directory, uint64_t entries, uint64_t floor);

  // Remember stores the server's answer for one name. RememberNames stores a listing that NextNames
  // asked for.
  void Remember(EntryKeyView name, InodeId inode, uint64_t commit);
  void RememberNames(const pb::Listing& listing, const std::string& from, uint64_t commit);
  // Applies a committed change to an entry.
  void Set(const EntryKey& name, InodeId inode);
  void Clear();

 private:
  struct KnownName {
    InodeId inode{};
    uint64_t commit = 0;
  };
  struct Pattern {
    std::string last_missed;
    int rising = 0;
    int absent = 0;
  };

  Pattern& PatternOf(InodeId directory);

  LruCache<EntryKey, KnownName> names_;
  LruCache<InodeId, Pattern> patterns_;
  LruCache<InodeId, NameFilter> filters_;
};

}  // namespace evenfs::client
