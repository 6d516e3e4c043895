#pragma once

#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "fuse/edit/edit.h"

namespace evenfs::fuse {

// The one path by which a mount changes the tree: edits run one at a time, and go to the backlog.
// It also knows which files are open, for those outlive their names. Thread-safe.
class Editor {
 public:
  using Decide = absl::FunctionRef<absl::Status(Edit&)>;

  Editor(const TreeView::Sources& sources, ServerLink& server)
      : sources_(sources), server_(server) {}

  // Either all that `decide` did is journalled, or none of it.
  absl::Status Run(const Deadline& caller, Decide decide);

  // `flags` are those of open(2). Each success of Open is matched by one Close.
  absl::Status Open(InodeId file, int flags, const Deadline& caller);
  absl::Status Close(InodeId file, const Deadline& caller);
  // For a file that an edit in progress is creating. Close undoes it, if the edit fails too.
  void OpenNew(InodeId file, int flags);
  // These go by all who have opened the file since it was last closed by all.
  bool HasHadReader(InodeId file) { return FindOpen(file).read; }
  bool MayBeMappedForWriting(InodeId file) { return FindOpen(file).read_and_written; }

  // Deletes the inode if it has no name and is not open.
  absl::Status DeleteIfOrphan(InodeId id, const Deadline& caller);
  // For when the kernel has gone without closing them.
  absl::Status CloseAll(const Deadline& caller);

 private:
  struct OpenFile {
    size_t count = 0;
    bool orphan = false;
    bool read = false;
    bool read_and_written = false;
  };

  // Runs `work` with a view, and no other such work running.
  absl::Status Exclusively(const Deadline& deadline,
                           absl::FunctionRef<absl::Status(const TreeView&)> work);
  absl::StatusOr<InodeId> AllocateInode(const Deadline& deadline);
  bool KeepIfOpen(InodeId id);
  OpenFile FindOpen(InodeId file);

  const TreeView::Sources sources_;
  ServerLink& server_;
  // For exclusive work alone.
  uint64_t next_inode_ = 0;
  uint64_t reserved_end_ = 0;

  absl::Mutex mutex_;
  // Stands in for a mutex, since an edit may wait for the server, and its waiters be interrupted.
  bool busy_ ABSL_GUARDED_BY(mutex_) = false;
  absl::flat_hash_map<InodeId, OpenFile> open_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
