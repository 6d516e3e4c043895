#include "server/sessions/commit/merged_tree.h"

#include <set>

#include "server/namespace/links.h"
#include "server/namespace/paths.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<pb::Attributes*> MergedTree::Find(InodeId id) {
  if (!inodes_.contains(id)) {
    ASSIGN_OR_RETURN(const auto record, stored_.Find<pb::InodeRecord>(keys::Inode(id)));
    inodes_[id] = record ? std::optional(record->attributes()) : std::nullopt;
  }
  std::optional<pb::Attributes>& inode = inodes_.at(id);
  return inode ? &*inode : nullptr;
}

void MergedTree::Add(pb::Attributes attributes) {
  Links::Reset(attributes);
  const InodeId id{attributes.inode()};
  inodes_[id] = std::move(attributes);
}

absl::StatusOr<InodeId> MergedTree::At(const Place& place) {
  if (!entries_.contains(place)) {
    ASSIGN_OR_RETURN(const auto entry,
                     stored_.Find<pb::EntryRecord>(keys::Entry(place.first, place.second)));
    const InodeId id{entry ? entry->inode() : 0};
    entries_[place] = {id, id};
  }
  return entries_.at(place).second;
}

absl::Status MergedTree::Set(const Place& place, InodeId id) {
  ASSIGN_OR_RETURN(const InodeId before, At(place));
  entries_.at(place).second = id;
  if (before == kNoInode && id == kNoInode) return absl::OkStatus();
  ASSIGN_OR_RETURN(pb::Attributes* const directory, Require(place.first));
  if (before != kNoInode) {
    ASSIGN_OR_RETURN(pb::Attributes* const replaced, Require(before));
    Links::CountRemoved(*directory, *replaced);
  }
  if (id != kNoInode) {
    ASSIGN_OR_RETURN(pb::Attributes* const child, Require(id));
    Links::CountAdded(*directory, *child);
  }
  return absl::OkStatus();
}

absl::StatusOr<pb::Attributes*> MergedTree::Require(InodeId id) {
  ASSIGN_OR_RETURN(pb::Attributes* const inode, Find(id));
  if (inode == nullptr) return absl::DataLossError("a directory entry leads to no inode");
  return inode;
}

absl::StatusOr<std::optional<MergedTree::Place>> MergedTree::StoredPlace(InodeId id) const {
  return FirstEntryOf(stored_, id);
}

absl::StatusOr<bool> MergedTree::IsWithin(InodeId inner, InodeId directory) {
  std::set<InodeId> passed;
  for (InodeId at = inner; at != directory;) {
    if (!passed.insert(at).second)
      return absl::InvalidArgumentError("a directory would lie inside itself");
    ASSIGN_OR_RETURN(const pb::Attributes* inode, Find(at));
    if (at == kRootInode || inode == nullptr || inode->link_count() == 0) return false;
    at = InodeId{inode->parent()};
  }
  return true;
}

void MergedTree::ListChanges(pb::CommitRequest& request) const {
  for (const auto& [place, ids] : entries_) {
    if (ids.first == ids.second) continue;
    pb::EntryChange& entry = *request.add_entries();
    entry.set_directory(Raw(place.first));
    entry.set_name(place.second);
    entry.set_old_inode(Raw(ids.first));
    entry.set_new_inode(Raw(ids.second));
  }
}

}  // namespace evenfs::server
