#include "client/edit/edit.h"

#include <algorithm>

#include "common/base/clock.h"
#include "common/base/units.h"

namespace evenfs::client {

Edit::Edit(const TreeView& view, const LookupCounts& lookups, Allocate allocate)
    : view_(view),
      lookups_(lookups),
      allocate_(std::move(allocate)),
      now_(absl::ToTimespec(WallNow())) {}

Inode* Edit::Add(Inode inode) {
  const size_t xattr_bytes = inode.xattrs.size();
  const uint64_t size = inode.size;
  changes_.push_back({std::move(inode), record_.add_inodes(), xattr_bytes, size});
  return &changes_.back().inode;
}

Edit::Changed* Edit::FindChanged(InodeId id) {
  const auto found =
      std::ranges::find(changes_, id, [](const Changed& each) { return each.inode.id; });
  return found == changes_.end() ? nullptr : &*found;
}

absl::StatusOr<Inode*> Edit::Change(InodeId id) {
  ASSIGN_OR_RETURN(Inode* const inode, Include(id));
  inode->ctime = now_;
  return inode;
}

absl::StatusOr<Inode*> Edit::Include(InodeId id) {
  if (IsInSnapshot(id)) return ErrnoError(EROFS);
  if (Changed* changed = FindChanged(id)) return &changed->inode;
  ASSIGN_OR_RETURN(std::optional<Inode> inode, view_.Find(id));
  if (inode) return Add(*std::move(inode));
  if (changes_.empty()) inode = lookups_.FindRemovedDirectory(id);
  if (!inode) return ErrnoError(ESTALE);
  Inode* const directory = Add(*std::move(inode));
  removed_directory_ = directory;
  return directory;
}

absl::StatusOr<Inode*> Edit::Create(Inode inode) {
  ASSIGN_OR_RETURN(inode.id, allocate_(inode.is_directory()));
  inode.atime = inode.mtime = inode.ctime = now_;
  Inode* created = Add(std::move(inode));
  changes_.back().change->set_created(true);
  return created;
}

absl::Status Edit::SetEntry(InodeId directory, std::string_view name, InodeId before,
                            InodeId after) {
  const bool is_new = FindChanged(directory) == nullptr;
  ASSIGN_OR_RETURN(Inode* const parent, Change(directory));
  if (is_new) changes_.back().only_entries = true;
  parent->mtime = now_;
  if (before != kNoInode) RETURN_IF_ERROR(AdjustLinkCounts(*parent, before, -1));
  if (after != kNoInode) RETURN_IF_ERROR(AdjustLinkCounts(*parent, after, 1));
  pb::EntryChange& entry = *record_.add_entries();
  entry.set_directory(Raw(directory));
  entry.set_name(name.data(), name.size());
  entry.set_old_inode(Raw(before));
  entry.set_new_inode(Raw(after));
  return absl::OkStatus();
}

absl::Status Edit::AdjustLinkCounts(Inode& directory, InodeId id, int sign) {
  ASSIGN_OR_RETURN(Inode* const child, Change(id));
  child->link_count += sign;
  // The counts omit entries made by another mount to which this one has yielded the directory, so
  // they must be kept from going below zero.
  if (sign > 0 || directory.entries > 0) directory.entries += sign;
  if (child->is_directory()) {
    if (sign > 0 || directory.subdirectories > 0) directory.subdirectories += sign;
    if (sign > 0) child->parent = directory.id;
  }
  return absl::OkStatus();
}

pb::ContentChange& Edit::ChangeContent(Inode& file) {
  const auto changed =
      std::ranges::find(changes_, &file, [](const Changed& each) { return &each.inode; });
  CHECK(changed != changes_.end() && !changed->change->has_content() && file.is_regular());
  pb::ContentChange& content = *changed->change->mutable_content();
  content.set_base_generation(file.generation++);
  file.mtime = now_;
  return content;
}

void Edit::Resize(Inode& file, uint64_t size) {
  ChangeContent(file).set_truncate_to(std::min(size, file.size));
  file.size = size;
  file.data_bytes = std::min(file.data_bytes, size);
}

void Edit::Cover(Inode& file, uint64_t offset, uint64_t length, bool with_data) {
  CHECK(&file == &changes_.front().inode);
  ChangeContent(file);
  file.size = std::max(file.size, offset + length);
  // This is an upper bound, because the range may have held data already. The server computes the
  // exact figure at the commit.
  if (with_data) file.data_bytes = std::min(file.size, file.data_bytes + length);
  record_.set_write_offset(offset);
}

void Edit::Write(Inode& file, uint64_t offset, std::string_view data) {
  Cover(file, offset, data.size(), true);
  data_ = data;
}

void Edit::Write(Inode& file, uint64_t offset, const pb::JournalRecord::Range& range) {
  Cover(file, offset, range.length(), range.source() != 0);
  *record_.mutable_range() = range;
}

void Edit::Replace(Inode& file, std::string_view data) {
  CHECK(&file == &changes_.front().inode);
  Resize(file, 0);
  file.size = file.data_bytes = data.size();
  data_ = data;
}

bool Edit::grows() const {
  const auto names = [](const pb::EntryChange& entry) { return entry.new_inode() != 0; };
  const auto xattrs_grow = [](const Changed& changed) {
    return changed.inode.xattrs.size() > changed.xattr_bytes_before;
  };
  return !data_.empty() || record_.range().source() != 0 ||
         std::ranges::any_of(record_.entries(), names) ||
         std::ranges::any_of(changes_, xattrs_grow);
}

Growth Edit::growth() const {
  for (const Changed& changed : changes_) {
    const Usage usage{SaturatingMinus(changed.inode.size, changed.size_before),
                      changed.change->created() ? 1U : 0U};
    if (usage.bytes + usage.files > 0) return {changed.inode.quota_root, usage};
  }
  return {};
}

pb::JournalRecord Edit::Finish(const std::function<bool(const Inode&)>& keep) {
  for (const auto& [inode, change, xattr_bytes, size, only_entries] : changes_) {
    change->set_only_entries(only_entries);
    change->set_after_merge(view_.SawMerged(inode.id));
    inode.CopyTo(*change->mutable_attributes());
    change->set_deleted(inode.link_count == 0 && (inode.is_directory() || !keep(inode)));
  }
  return std::move(record_);
}

}  // namespace evenfs::client
