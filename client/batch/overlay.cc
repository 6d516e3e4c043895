#include "client/batch/overlay.h"

#include <algorithm>
#include <limits>

namespace evenfs::client {
namespace {

bool Creates(const Batch& batch, InodeId inode) {
  const InodeDelta* delta = batch.changes.Find(inode);
  return delta != nullptr && delta->created;
}

// Applies one batch's `delta` to `content`: every part of `content.committed` that the delta
// overwrites or truncates away is taken out of that list, and recorded under its new source.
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
        content.journalled.push_back({batch.file, extent, *batch.PlaceAt(extent.position)});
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
  // Each batch contributed up to limit + 1 entries, so the first `limit` merged entries are
  // complete.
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

Overlay::Touched Overlay::Touches(LeaseUnit unit) const {
  Touched touched;
  for (const std::shared_ptr<Batch>& batch : batches_) {
    const ChangeSet::Inodes& inodes = batch->changes.inodes();
    for (auto it = inodes.lower_bound(FirstInodeOf(unit));
         it != inodes.end() && UnitOf(it->first) == unit; ++it) {
      const InodeDelta& delta = it->second;
      const bool changed =
          delta.created || delta.deleted || delta.unlinked || delta.base_generation;
      InodeMask& kind = changed ? touched.files : touched.attributes_only;
      (delta.inode.is_directory() ? touched.directories : kind).set(Raw(it->first) % kInodesInUnit);
    }
  }
  touched.attributes_only &= ~touched.files;
  return touched;
}

std::map<InodeId, Overlay::Deletion> Overlay::Deletions() const {
  std::map<InodeId, Deletion> deletions;
  std::set<InodeId> needed;
  std::set<InodeId> written;
  std::multimap<InodeId, InodeId> replaced_by;  // Maps a file to those it replaced.
  for (auto batch = batches_.rbegin(); batch != batches_.rend(); ++batch) {
    for (const auto& [id, delta] : (*batch)->changes.inodes()) {
      if (delta.deleted && !delta.inode.is_directory())
        deletions[id] = {.inode = delta.inode, .batch = (*batch)->number};
      if (delta.created || delta.base_generation) written.insert(id);
      if (delta.successor != kNoInode) replaced_by.emplace(delta.successor, id);
      for (const Extent& extent : delta.extents.Within({0, delta.inode.size})) {
        if (extent.kind == Extent::Kind::kCopy) needed.insert(extent.source);
      }
      const auto found = deletions.find(id);
      if (found == deletions.end()) continue;
      found->second.committed = !delta.created;
      found->second.after_merge = delta.after_merge;
      found->second.inode.generation = delta.base_generation.value_or(delta.inode.generation);
    }
    for (const auto& [key, delta] : (*batch)->changes.entries()) {
      const auto found = deletions.find(delta.before);
      if (found != deletions.end()) found->second.names.push_back(key);
    }
  }
  for (const InodeId id : needed) deletions.erase(id);
  std::vector<InodeId> staying;
  for (const InodeId id : written) {
    if (!deletions.contains(id)) staying.push_back(id);
  }
  while (!staying.empty()) {
    const auto [first, end] = replaced_by.equal_range(staying.back());
    staying.pop_back();
    for (auto it = first; it != end; ++it) {
      if (deletions.erase(it->second) > 0 && written.contains(it->second))
        staying.push_back(it->second);
    }
  }
  return deletions;
}

std::vector<InodeId> Overlay::Orphans() const {
  std::vector<InodeId> orphans;
  for (const std::shared_ptr<Batch>& batch : batches_) {
    for (const auto& [id, delta] : batch->changes.inodes()) {
      if (delta.inode.link_count == 0 && !delta.deleted && FindInode(id) == &delta) {
        orphans.push_back(id);
      }
    }
  }
  return orphans;
}

}  // namespace evenfs::client
