#pragma once

#include <functional>
#include <list>
#include <optional>

#include "client/edit/lookup_counts.h"
#include "client/edit/quotas.h"
#include "client/tree/tree_view.h"
#include "proto/changes.pb.h"

namespace evenfs::client {

// Collects the changes of one operation into a journal record. None of them is visible until the
// Editor appends that record.
class Edit {
 public:
  using Allocate = std::function<absl::StatusOr<InodeId>(bool directory)>;

  Edit(const TreeView& view, const LookupCounts& lookups, Allocate allocate);

  // The tree as it was before this edit.
  const TreeView& view() const { return view_; }
  const timespec& now() const { return now_; }

  // Change and Create return the inode's new state, with ctime updated, for the caller to modify in
  // place. The pointer is valid for as long as the edit lives.
  absl::StatusOr<Inode*> Change(InodeId id);
  absl::StatusOr<Inode*> Create(Inode inode);

  // Makes the inode part of the edit, unchanged.
  absl::StatusOr<Inode*> Include(InodeId id);

  // Changes a directory entry from `before` to `after`, either of which may be kNoInode. Updates
  // the counts and times of the directory and of both inodes.
  absl::Status SetEntry(InodeId directory, std::string_view name, InodeId before, InodeId after);

  // `file` must come from Change, and must be the edit's first inode. `data` must outlive the edit.
  void Resize(Inode& file, uint64_t size);
  void Write(Inode& file, uint64_t offset, std::string_view data);
  // Makes `data` the whole content of the file.
  void Replace(Inode& file, std::string_view data);
  void Write(Inode& file, uint64_t offset, const pb::JournalRecord::Range& range);

  // Has the editor count the file as open, once the edit is journalled.
  void Open(InodeId file, int flags) { opened_.emplace(file, flags); }
  const std::optional<std::pair<InodeId, int>>& opened() const { return opened_; }

  bool empty() const { return changes_.empty(); }
  bool changes_entries() const { return !record_.entries().empty(); }
  // Returns the new attributes if the edit changes a directory that has been removed. Such an edit
  // changes nothing else, and must not be journalled.
  const Inode* removed_directory() const { return removed_directory_; }
  // Whether the edit needs more space in the volume. Other edits are allowed on a full volume.
  bool grows() const;
  // Returns the growth that counts against quotas. An edit makes at most one inode grow.
  Growth growth() const;
  std::string_view data() const { return data_; }

  // Returns the journal record. An inode whose link count is 0 is deleted, unless it is not a
  // directory and `keep` returns true for it.
  pb::JournalRecord Finish(const std::function<bool(const Inode&)>& keep);

 private:
  struct Changed {
    Inode inode;
    pb::InodeChange* change;
    size_t xattr_bytes_before;
    uint64_t size_before;
    // True if the inode is in the edit only as the directory of a changed entry.
    bool only_entries = false;
  };

  Inode* Add(Inode inode);
  Changed* FindChanged(InodeId id);
  pb::ContentChange& ChangeContent(Inode& file);
  void Cover(Inode& file, uint64_t offset, uint64_t length, bool with_data);
  absl::Status AdjustLinkCounts(Inode& directory, InodeId id, int sign);

  const TreeView& view_;
  const LookupCounts& lookups_;
  Allocate allocate_;
  const Inode* removed_directory_ = nullptr;
  timespec now_{};
  std::list<Changed> changes_;
  pb::JournalRecord record_;
  std::string_view data_;
  std::optional<std::pair<InodeId, int>> opened_;
};

}  // namespace evenfs::client
