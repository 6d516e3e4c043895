#pragma once

#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "client/batch/inode.h"

namespace evenfs::client {

// Counts how often each inode has been given to the kernel, less what the kernel has forgotten. The
// kernel may use an inode for as long as its count is above zero, even after its last link is gone,
// as when an open races a rename. The table is as large as the kernel's own cache of inodes.
// Thread-safe.
//
// A file without links stays in the volume as an orphan until it is forgotten. That may take for
// ever if the kernel still caches it under a name that another mount has removed. So an orphan that
// holds data can also be given up early, to free its space.
//
// The volume cannot hold a directory without a link, but a removed directory is empty, so its
// attributes are kept here instead.
class LookupCounts {
 public:
  void Add(InodeId id);
  // Returns true if the inode is an orphan that is no longer looked up. It stays listed as one
  // until NoteDeleted, so that a deletion that fails is tried again.
  bool Forget(InodeId id, uint64_t count);

  // For a file that has no links. Returns true, and notes it as an orphan, if it is looked up.
  bool KeepIfLookedUp(const Inode& file);
  void NoteDeleted(InodeId file);
  // Forgets and returns the files with data that became orphans before `cutoff`, and returns the
  // orphans that are forgotten already.
  std::vector<InodeId> GiveUpOrphans(absl::Time cutoff);
  // Drops all the counts, and returns the orphans.
  std::vector<InodeId> ForgetAll();

  // Keeps the attributes of a directory that has been removed, if it is looked up.
  void NoteRemovedDirectory(const Inode& directory);
  std::optional<Inode> FindRemovedDirectory(InodeId id) const;

 private:
  mutable absl::Mutex mutex_;
  absl::flat_hash_map<InodeId, uint64_t> counts_ ABSL_GUARDED_BY(mutex_);
  // When each became an orphan, or the infinite future if it has no data.
  absl::flat_hash_map<InodeId, absl::Time> orphans_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<InodeId, Inode> removed_directories_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::client
