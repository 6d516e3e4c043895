#include "fuse/journal/overlay.h"

#include <algorithm>
#include <limits>

namespace evenfs::fuse {
namespace {

bool Creates(const Batch& batch, InodeId inode) {
  const InodeDelta* delta = batch.changes.Find(inode);
  return delta != nullptr && delta->created;
}

// Moves what `delta` decides out of the committed ranges.
void Cover(const Batch& batch, const InodeDelta& delta, Overlay::Content& content) {
  const uint64_t kept =
      delta.created ? 0 : delta.truncate_to.value_or(std::numeric_limits<uint64_t>::max());
  const auto add_gap = [&](uint64_t begin, uint64_t end) {
    const uint64_t middle = std::clamp(kept, begin, end);
    if (begin < middle) content.committed.push_back({begin, middle});
    if (middle < end) content.zeros.push_back({middle, end});
  };
  for (const ByteRange range : std::exchange(content.committed, {})) {
    uint64_t position = range.begin;
    for (const Extent& extent : delta.extents.Within(range)) {
      add_gap(position, extent.range.begin);
      if (extent.kind == Extent::Kind::kJournal)
        content.journalled.emplace_back(batch.file, extent);
      if (extent.kind == Extent::Kind::kHole) content.zeros.push_back(extent.range);
      if (extent.kind == Extent::Kind::kCopy) content.has_copies = true;
      position = extent.range.end;
    }
    add_gap(position, range.end);
  }
}

}  // namespace

const InodeDelta* Overlay::FindInode(InodeId inode) const {
  for (auto batch = batches_.rbegin(); batch != batches_.rend(); ++batch) {
    if (const InodeDelta* delta = (*batch)->changes.Find(inode)) return delta;
  }
  return nullptr;
}

uint64_t Overlay::LastBatchOf(InodeId inode) const {
  for (auto batch = batches_.rbegin(); batch != batches_.rend(); ++batch) {
    if ((*batch)->changes.Find(inode) != nullptr) return (*batch)->number;
  }
  return 0;
}

std::optional<InodeId> Overlay::FindEntry(InodeId directory, std::string_view name) const {
  for (auto batch = batches_.rbegin(); batch != batches_.rend(); ++batch) {
    if (const EntryDelta* delta = (*batch)->changes.Find(directory, name)) return delta->after;
    if (Creates(**batch, directory)) return kNoInode;
  }
  return std::nullopt;
}

Overlay::Names Overlay::List(InodeId directory, std::string_view from, size_t limit) const {
  Names names;
  for (const std::shared_ptr<Batch>& batch : batches_) {
    names.whole = names.whole || Creates(*batch, directory);
    const ChangeSet::Entries& entries = batch->changes.entries();
    size_t taken = 0;
    for (auto it = entries.lower_bound(EntryKeyView(directory, from));
         it != entries.end() && it->first.first == directory && taken++ <= limit; ++it) {
      names.entries[it->first.second] = it->second.after;
    }
  }
  // No batch was cut short before this name, for each gave one more than the limit.
  if (names.entries.size() > limit) {
    const auto first_out = std::next(names.entries.begin(), static_cast<ptrdiff_t>(limit));
    names.next = first_out->first;
    names.entries.erase(first_out, names.entries.end());
  }
  return names;
}

Overlay::Content Overlay::Locate(InodeId file, ByteRange range) const {
  Content content{.committed = {range}};
  for (auto batch = batches_.rbegin(); batch != batches_.rend(); ++batch) {
    const InodeDelta* delta = (*batch)->changes.Find(file);
    if (delta == nullptr) continue;
    Cover(**batch, *delta, content);
    content.generation = std::max(content.generation, delta->inode.generation);
    if (delta->base_generation) content.base_generation = delta->base_generation;
  }
  return content;
}

absl::btree_set<LeaseUnit> Overlay::Units() const {
  absl::btree_set<LeaseUnit> units;
  for (const std::shared_ptr<Batch>& batch : batches_) {
    for (const auto& [id, delta] : batch->changes.inodes()) units.insert(UnitOf(id));
  }
  return units;
}

bool Overlay::Touches(LeaseUnit unit) const {
  return std::ranges::any_of(batches_, [&](const std::shared_ptr<Batch>& batch) {
    const auto first = batch->changes.inodes().lower_bound(FirstInodeOf(unit));
    return first != batch->changes.inodes().end() && UnitOf(first->first) == unit;
  });
}

std::vector<InodeId> Overlay::Orphans() const {
  std::vector<InodeId> orphans;
  for (const std::shared_ptr<Batch>& batch : batches_) {
    for (const auto& [id, delta] : batch->changes.inodes()) {
      if (delta.inode.names == 0 && !delta.deleted && FindInode(id) == &delta) {
        orphans.push_back(id);
      }
    }
  }
  return orphans;
}

}  // namespace evenfs::fuse
