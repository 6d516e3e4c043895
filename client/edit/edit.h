#pragma once

#include <functional>
#include <list>
#include <optional>

#include "client/edit/quotas.h"
#include "client/tree/tree_view.h"
#include "proto/changes.pb.h"

namespace evenfs::fuse {

// One operation, while it is being decided. Nothing shows until the editor journals it.
class Edit {
 public:
  using Allocate = std::function<absl::StatusOr<InodeId>(bool directory)>;

  Edit(const TreeView& view, Allocate allocate);

  // The tree as it was before this edit.
  const TreeView& view() const { return view_; }
  const timespec& now() const { return now_; }

  // These give the inode as it will be, with a new ctime, to be changed further in place.
  absl::StatusOr<Inode*> Change(InodeId id);
  absl::StatusOr<Inode*> Create(Inode inode);

  // Makes the inode part of the edit, unchanged.
  absl::StatusOr<Inode*> Include(InodeId id);

  // Points a name away from `before` and at `after`, either of which may be kNoInode, and keeps
  // the counts and times of all three inodes right.
  absl::Status SetEntry(InodeId directory, std::string_view name, InodeId before, InodeId after);

  // `file` comes from Change, and is the edit's first inode. `data` must outlive the edit.
  void Resize(Inode& file, uint64_t size);
  void Write(Inode& file, uint64_t offset, std::string_view data);
  void Write(Inode& file, uint64_t offset, const pb::JournalRecord::Range& range);

  // Has the editor count the file as open, once the edit is journalled.
  void Open(InodeId file, int flags) { opened_.emplace(file, flags); }
  const std::optional<std::pair<InodeId, int>>& opened() const { return opened_; }

  bool empty() const { return changes_.empty(); }
  // Whether it adds to the volume. The rest is allowed on a full one.
  bool grows() const;
  // As quotas count it. No edit makes more than one inode grow.
  Growth growth() const;
  std::string_view data() const { return data_; }

  // An inode that is left without a name is deleted, unless `keep` says otherwise.
  pb::JournalRecord Finish(const std::function<bool(InodeId)>& keep);

 private:
  struct Changed {
    Inode inode;
    pb::InodeChange* change;
    size_t xattr_bytes_before;
    uint64_t size_before;
  };

  Inode* Add(Inode inode);
  pb::ContentChange& ChangeContent(Inode& file);
  void Cover(Inode& file, uint64_t offset, uint64_t length, bool with_data);
  absl::Status CountName(Inode& directory, InodeId id, int sign);

  const TreeView& view_;
  Allocate allocate_;
  timespec now_{};
  std::list<Changed> changes_;
  pb::JournalRecord record_;
  std::string_view data_;
  std::optional<std::pair<InodeId, int>> opened_;
};

}  // namespace evenfs::fuse
