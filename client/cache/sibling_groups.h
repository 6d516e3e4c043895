#pragma once

#include <memory>
#include <span>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "client/batch/inode.h"
#include "client/cache/recipe_cache.h"
#include "common/base/lru_cache.h"

namespace evenfs::client {

// Decides which other files to prefetch while one is being read. It groups files in the order in
// which they were listed, since a restore usually reads them in that order. Once files are being
// read in quick succession, a read of one prefetches its own group and the next. Thread-safe.
class SiblingGroups {
 public:
  SiblingGroups();

  // Records the next entries of a directory that a program is listing.
  void NoteListed(InodeId directory, std::span<const Inode> entries) { Note(directory, entries); }
  // Records the entries of directories that were fetched ahead of a walk of the tree.
  void NoteListedAhead(std::span<const Inode> entries) { Note(kNoInode, entries); }

  // Records a read at the start of `file`, and returns the files whose starts are worth
  // prefetching.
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
    // True if the file was listed ahead. It then stays in this group when a program lists its
    // directory.
    bool ahead = false;
  };

  void Note(InodeId directory, std::span<const Inode> entries);

  absl::Mutex mutex_;
  LruCache<InodeId, Member> members_ ABSL_GUARDED_BY(mutex_);
  LruCache<InodeId, std::weak_ptr<Group>> last_of_directory_ ABSL_GUARDED_BY(mutex_);
  InodeId last_file_ ABSL_GUARDED_BY(mutex_) = kNoInode;
  absl::Time last_read_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::client
