#include "client/journal/record_filter.h"

#include <algorithm>

namespace evenfs::client {
namespace {

InodeId ChangedInode(const pb::InodeChange& change) { return InodeId{change.attributes().inode()}; }

bool NamesDirectory(const pb::JournalRecord& record, uint64_t inode) {
  return std::ranges::any_of(record.inodes(), [&](const pb::InodeChange& change) {
    return change.attributes().inode() == inode && S_ISDIR(change.attributes().mode());
  });
}

uint64_t Corrected(uint64_t count, int64_t excess) {
  return std::max<int64_t>(static_cast<int64_t>(count) - excess, 0);
}

}  // namespace

bool RecordFilter::NeedsDropped(const pb::JournalRecord& record) const {
  const auto inode = [&](const pb::InodeChange& each) {
    return affected_.contains(ChangedInode(each));
  };
  const auto name = [&](const pb::EntryChange& each) {
    return affected_names_.contains(EntryKeyView(InodeId{each.directory()}, each.name()));
  };
  return std::ranges::any_of(record.inodes(), inode) || std::ranges::any_of(record.entries(), name);
}

bool RecordFilter::Destroys(const pb::JournalRecord& record, uint64_t data_bytes) const {
  for (const pb::EntryChange& entry : record.entries()) {
    const InodeId old{entry.old_inode()};
    if (old != kNoInode && (!made_since_.contains(old) || miscounts_.contains(old))) return true;
  }
  const pb::InodeChange& first = record.inodes(0);
  if (!first.has_content() || first.created() || made_since_.contains(ChangedInode(first)))
    return false;
  // Without the file's earlier size, an append cannot be told from an overwrite.
  const auto size = sizes_.find(ChangedInode(first));
  if (size == sizes_.end()) return true;
  if (first.content().has_truncate_to()) return first.content().truncate_to() < size->second;
  return data_bytes + record.range().length() > 0 && record.write_offset() < size->second;
}

bool RecordFilter::Keep(pb::JournalRecord& record, uint64_t data_bytes) {
  if (NeedsDropped(record) || (has_lost_ && Destroys(record, data_bytes))) {
    Drop(record);
    return false;
  }
  for (pb::InodeChange& change : *record.mutable_inodes()) {
    const InodeId id = ChangedInode(change);
    pb::Attributes& attributes = *change.mutable_attributes();
    if (has_lost_ && change.created()) made_since_.insert(id);
    sizes_[id] = attributes.size();
    const auto miscount = miscounts_.find(id);
    if (miscount == miscounts_.end()) continue;
    attributes.set_entries(Corrected(attributes.entries(), miscount->second.entries));
    attributes.set_subdirectories(static_cast<uint32_t>(
        Corrected(attributes.subdirectories(), miscount->second.subdirectories)));
  }
  return true;
}

void RecordFilter::Drop(const pb::JournalRecord& record) {
  has_lost_ = true;
  // A directory is not affected by losing changes to its entries: its other entries can still be
  // committed.
  for (const pb::InodeChange& change : record.inodes()) {
    if (!S_ISDIR(change.attributes().mode())) affected_.insert(ChangedInode(change));
  }
  for (const pb::EntryChange& entry : record.entries()) {
    affected_names_.emplace(InodeId{entry.directory()}, entry.name());
    Miscount& miscount = miscounts_[InodeId{entry.directory()}];
    for (const auto [inode, sign] : {std::pair(entry.old_inode(), -1), {entry.new_inode(), 1}}) {
      if (inode == 0) continue;
      affected_.insert(InodeId{inode});
      miscount.entries += sign;
      if (NamesDirectory(record, inode)) miscount.subdirectories += sign;
    }
  }
}

}  // namespace evenfs::client
