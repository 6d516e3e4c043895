#include "client/batch/change_set.h"

#include <algorithm>

namespace evenfs::client {
namespace {

void Merge(const pb::InodeChange& change, InodeDelta& delta) {
  delta.inode = Inode::From(change.attributes());
  delta.created = delta.created || change.created();
  delta.deleted = change.deleted();
  delta.after_merge = delta.after_merge || change.after_merge();
  delta.only_entries = delta.only_entries && change.only_entries();
  if (delta.deleted) delta.extents.Truncate(0);
  if (!change.has_content()) return;
  if (!delta.base_generation) delta.base_generation = change.content().base_generation();
  if (!change.content().has_truncate_to()) return;
  const uint64_t size = change.content().truncate_to();
  delta.truncate_to = std::min(size, delta.truncate_to.value_or(size));
  delta.extents.Truncate(size);
}

}  // namespace

void ChangeSet::Add(const pb::JournalRecord& record, ByteRange data) {
  slices_ += 1 + record.range().estimated_slices();
  for (const pb::InodeChange& change : record.inodes()) {
    InodeDelta& delta = inodes_[InodeId{change.attributes().inode()}];
    attribute_bytes_ -= delta.inode.xattrs.size() + delta.inode.link_target.size();
    Merge(change, delta);
    attribute_bytes_ += delta.inode.xattrs.size() + delta.inode.link_target.size();
  }
  for (const pb::EntryChange& change : record.entries()) {
    const EntryDelta first{.before = InodeId{change.old_inode()}};
    entries_.try_emplace(EntryKey(InodeId{change.directory()}, change.name()), first)
        .first->second.after = InodeId{change.new_inode()};
    if (const auto old = inodes_.find(first.before); old != inodes_.end()) {
      old->second.unlinked = true;
      if (change.new_inode() != 0) old->second.successor = InodeId{change.new_inode()};
    }
  }
  const uint64_t length = data.size() + record.range().length();
  if (length == 0) return;
  Extent extent{{record.write_offset(), record.write_offset() + length}, data.begin};
  if (record.has_range()) {
    extent.source = InodeId{record.range().source()};
    extent.position = record.range().source_offset();
    extent.kind = extent.source == kNoInode ? Extent::Kind::kHole : Extent::Kind::kCopy;
  }
  inodes_.at(InodeId{record.inodes(0).attributes().inode()}).extents.Add(extent);
}

void ChangeSet::Omit(const std::set<InodeId>& omitted) {
  for (const InodeId id : omitted) inodes_.erase(id);
  for (auto& [key, delta] : entries_) {
    if (omitted.contains(delta.before)) delta.before = kNoInode;
    if (omitted.contains(delta.after)) delta.after = kNoInode;
  }
}

const InodeDelta* ChangeSet::Find(InodeId inode) const {
  const auto found = inodes_.find(inode);
  return found == inodes_.end() ? nullptr : &found->second;
}

const EntryDelta* ChangeSet::Find(InodeId directory, std::string_view name) const {
  const auto found = entries_.find(EntryKeyView(directory, name));
  return found == entries_.end() ? nullptr : &found->second;
}

}  // namespace evenfs::client
