#include "client/edit/names.h"

#include <cerrno>

#include "client/edit/xattrs.h"

namespace evenfs::client {
namespace {

constexpr uint32_t kMaxLinks = 1'000'000'000;

absl::StatusOr<Inode> GetDirectory(const Edit& edit, InodeId id) {
  ASSIGN_OR_RETURN(std::optional<Inode> directory, edit.view().Find(id));
  if (!directory) return ErrnoError(ENOENT);
  if (!directory->is_directory()) return ErrnoError(ENOTDIR);
  return *std::move(directory);
}

absl::StatusOr<Inode> GetEntry(const Edit& edit, EntryKeyView at) {
  ASSIGN_OR_RETURN(std::optional<Inode> inode, edit.view().Lookup(at.first, at.second));
  if (!inode) return ErrnoError(ENOENT);
  return *std::move(inode);
}

// Fails with EEXIST if the entry exists, and otherwise returns its directory.
absl::StatusOr<Inode> CheckVacant(const Edit& edit, EntryKeyView at) {
  ASSIGN_OR_RETURN(Inode directory, GetDirectory(edit, at.first));
  ASSIGN_OR_RETURN(const auto existing, edit.view().Lookup(at.first, at.second));
  if (existing) return ErrnoError(EEXIST);
  return directory;
}

absl::Status CheckRemovable(const Inode& inode, bool as_directory) {
  if (inode.is_directory() != as_directory) return ErrnoError(as_directory ? ENOTDIR : EISDIR);
  if (IsInSnapshot(inode.id)) return ErrnoError(EROFS);
  return inode.entries == 0 ? absl::OkStatus() : ErrnoError(ENOTEMPTY);
}

absl::Status Remove(Edit& edit, EntryKeyView at, bool as_directory) {
  ASSIGN_OR_RETURN(const Inode inode, GetEntry(edit, at));
  RETURN_IF_ERROR(CheckRemovable(inode, as_directory));
  return edit.SetEntry(at.first, at.second, inode.id, kNoInode);
}

// The kernel checks this too, but against a tree that another mount may have changed.
absl::Status CheckNotIntoItself(const Edit& edit, const Inode& moved, InodeId destination) {
  if (!moved.is_directory() || moved.parent == destination) return absl::OkStatus();
  for (InodeId at = destination;;) {
    if (at == moved.id) return ErrnoError(EINVAL);
    ASSIGN_OR_RETURN(const Inode directory, GetDirectory(edit, at));
    if (directory.parent == at) return absl::OkStatus();  // The mount's root.
    at = directory.parent;
  }
}

}  // namespace

absl::StatusOr<Inode> MakeEntry(Edit& edit, EntryKeyView at, Inode inode, uint32_t umask) {
  ASSIGN_OR_RETURN(const Inode directory, CheckVacant(edit, at));
  RETURN_IF_ERROR(InheritPermissions(inode, directory, umask));
  inode.quota_root = directory.quota_root;
  inode.pool = directory.pool;
  if ((directory.mode & S_ISGID) != 0) {
    inode.gid = directory.gid;
    if (inode.is_directory()) inode.mode |= S_ISGID;
  }
  ASSIGN_OR_RETURN(const Inode* created, edit.Create(std::move(inode)));
  RETURN_IF_ERROR(edit.SetEntry(at.first, at.second, kNoInode, created->id));
  return *created;
}

absl::StatusOr<Inode> Link(Edit& edit, InodeId id, EntryKeyView at) {
  ASSIGN_OR_RETURN(const Inode directory, CheckVacant(edit, at));
  ASSIGN_OR_RETURN(const Inode* inode, edit.Change(id));
  if (inode->is_directory()) return ErrnoError(EPERM);
  if (inode->link_count == 0) return ErrnoError(ENOENT);
  if (inode->quota_root != directory.quota_root) return ErrnoError(EXDEV);
  if (inode->link_count >= kMaxLinks) return ErrnoError(EMLINK);
  RETURN_IF_ERROR(edit.SetEntry(at.first, at.second, kNoInode, id));
  return *inode;
}

absl::Status Unlink(Edit& edit, EntryKeyView at) { return Remove(edit, at, false); }

absl::Status RemoveDirectory(Edit& edit, EntryKeyView at) { return Remove(edit, at, true); }

absl::Status Rename(Edit& edit, EntryKeyView from, EntryKeyView to, RenameMode mode) {
  ASSIGN_OR_RETURN(const Inode moved, GetEntry(edit, from));
  ASSIGN_OR_RETURN(const Inode origin, GetDirectory(edit, from.first));
  ASSIGN_OR_RETURN(const Inode destination, GetDirectory(edit, to.first));
  // EXDEV makes mv copy the files, which puts them under the destination's quota and pool.
  if (origin.quota_root != destination.quota_root) return ErrnoError(EXDEV);
  ASSIGN_OR_RETURN(const std::optional<Inode> target, edit.view().Lookup(to.first, to.second));
  if (target && mode == RenameMode::kNoReplace) return ErrnoError(EEXIST);
  if (!target && mode == RenameMode::kExchange) return ErrnoError(ENOENT);
  if (target && target->id == moved.id) return absl::OkStatus();
  RETURN_IF_ERROR(CheckNotIntoItself(edit, moved, to.first));
  if (target) {
    RETURN_IF_ERROR(mode == RenameMode::kExchange ? CheckNotIntoItself(edit, *target, from.first)
                                                  : CheckRemovable(*target, moved.is_directory()));
  }
  const InodeId displaced = target ? target->id : kNoInode;
  RETURN_IF_ERROR(edit.SetEntry(from.first, from.second, moved.id,
                                mode == RenameMode::kExchange ? displaced : kNoInode));
  return edit.SetEntry(to.first, to.second, displaced, moved.id);
}

}  // namespace evenfs::client
