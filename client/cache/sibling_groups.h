#pragma once

#include <memory>
#include <span>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "common/base/lru_cache.h"
#include "client/batch/inode.h"
#include "client/cache/recipe_cache.h"

namespace evenfs::fuse {

// Decides which files to read ahead, beyond the one that is being read. Files that were listed
// together are taken to be restored together, once files are being read one after another.
// Thread-safe.
class SiblingGroups {
 public:
  SiblingGroups();

  // The next entries of a directory that is being listed.
  void NoteListed(InodeId directory, std::span<const Inode> entries) { Note(directory, entries); }
  // Those of several directories that a walk is about to list.
  void NoteListedAhead(std::span<const Inode> entries) { Note(kNoInode, entries); }

  // The files whose starts are worth fetching, now that the start of `file` is being read.
  std::vector<FileVersion> NoteRead(InodeId file, absl::Time now);

 private:
  struct Group {
    std::vector<FileVersion> files;
    uint64_t bytes = 0;
    bool fetched = false;
    std::weak_ptr<Group> next;
  };
  struct Member {
    std::shared_ptr<Group> group;
    bool ahead = false;  // It stays in this group when its directory is listed.
  };

  void Note(InodeId directory, std::span<const Inode> entries);

  absl::Mutex mutex_;
  LruCache<InodeId, Member> members_ ABSL_GUARDED_BY(mutex_);
  LruCache<InodeId, std::weak_ptr<Group>> last_of_directory_ ABSL_GUARDED_BY(mutex_);
  InodeId last_file_ ABSL_GUARDED_BY(mutex_) = kNoInode;
  absl::Time last_read_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::fuse
