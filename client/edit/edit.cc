#include "client/edit/edit.h"

#include <algorithm>

#include "common/base/clock.h"
#include "common/base/units.h"

namespace evenfs::fuse {

Edit::Edit(const TreeView& view, Allocate allocate)
    : view_(view), allocate_(std::move(allocate)), now_(absl::ToTimespec(WallNow())) {}

Inode* Edit::Add(Inode inode) {
  const size_t xattr_bytes = inode.xattrs.size();
  const uint64_t size = inode.size;
  changes_.push_back({std::move(inode), record_.add_inodes(), xattr_bytes, size});
  return &changes_.back().inode;
}

absl::StatusOr<Inode*> Edit::Change(InodeId id) {
  ASSIGN_OR_RETURN(Inode* const inode, Include(id));
  inode->ctime = now_;
  return inode;
}

absl::StatusOr<Inode*> Edit::Include(InodeId id) {
  if (IsFrozen(id)) return Refusal(EROFS);
  for (Changed& changed : changes_) {
    if (changed.inode.id == id) return &changed.inode;
  }
  ASSIGN_OR_RETURN(Inode inode, view_.Get(id));
  return Add(std::move(inode));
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
  ASSIGN_OR_RETURN(Inode* const parent, Change(directory));
  parent->mtime = now_;
  if (before != kNoInode) RETURN_IF_ERROR(CountName(*parent, before, -1));
  if (after != kNoInode) RETURN_IF_ERROR(CountName(*parent, after, 1));
  pb::EntryChange& entry = *record_.add_entries();
  entry.set_directory(Raw(directory));
  entry.set_name(name.data(), name.size());
  entry.set_old_inode(Raw(before));
  entry.set_new_inode(Raw(after));
  return absl::OkStatus();
}

absl::Status Edit::CountName(Inode& directory, InodeId id, int sign) {
  ASSIGN_OR_RETURN(Inode* const child, Change(id));
  child->names += sign;
  directory.entries += sign;
  if (child->is_directory()) {
    directory.subdirectories += sign;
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
  // What it covers may have been data already. The server will know.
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

bool Edit::grows() const {
  const auto names = [](const pb::EntryChange& entry) { return entry.new_inode() != 0; };
  const auto swells = [](const Changed& changed) {
    return changed.inode.xattrs.size() > changed.xattr_bytes_before;
  };
  return !data_.empty() || record_.range().source() != 0 ||
         std::ranges::any_of(record_.entries(), names) || std::ranges::any_of(changes_, swells);
}

Growth Edit::growth() const {
  for (const Changed& changed : changes_) {
    const Usage usage{SaturatingMinus(changed.inode.size, changed.size_before),
                      changed.change->created() ? 1U : 0U};
    if (usage.bytes + usage.files > 0) return {changed.inode.realm, usage};
  }
  return {};
}

pb::JournalRecord Edit::Finish(const std::function<bool(InodeId)>& keep) {
  for (const auto& [inode, change, xattr_bytes, size] : changes_) {
    inode.CopyTo(*change->mutable_attributes());
    change->set_deleted(inode.names == 0 && !keep(inode.id));
  }
  return std::move(record_);
}

}  // namespace evenfs::fuse
