#include "server/sessions/commit/merged_tree.h"

#include <set>

#include "server/namespace/paths.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<pb::Attributes*> DraftTree::Find(InodeId id) {
  if (!inodes_.contains(id)) {
    ASSIGN_OR_RETURN(const auto record, stored_.Find<pb::InodeRecord>(keys::Inode(id)));
    inodes_[id] = record ? std::optional(record->attributes()) : std::nullopt;
  }
  std::optional<pb::Attributes>& inode = inodes_.at(id);
  return inode ? &*inode : nullptr;
}

void DraftTree::Add(pb::Attributes attributes) {
  attributes.set_names(0);
  attributes.set_entries(0);
  const InodeId id{attributes.inode()};
  inodes_[id] = std::move(attributes);
}

absl::StatusOr<InodeId> DraftTree::At(const Place& place) {
  if (!entries_.contains(place)) {
    ASSIGN_OR_RETURN(const auto entry,
                     stored_.Find<pb::EntryRecord>(keys::Entry(place.first, place.second)));
    const InodeId id{entry ? entry->inode() : 0};
    entries_[place] = {id, id};
  }
  return entries_.at(place).second;
}

absl::Status DraftTree::Set(const Place& place, InodeId id) {
  ASSIGN_OR_RETURN(const InodeId before, At(place));
  entries_.at(place).second = id;
  if (before != kNoInode) RETURN_IF_ERROR(Count(place.first, before, -1));
  return id == kNoInode ? absl::OkStatus() : Count(place.first, id, 1);
}

absl::Status DraftTree::Count(InodeId directory, InodeId id, int sign) {
  ASSIGN_OR_RETURN(pb::Attributes* const parent, Find(directory));
  ASSIGN_OR_RETURN(pb::Attributes* const child, Find(id));
  if (parent == nullptr || child == nullptr) return absl::DataLossError("a name leads nowhere");
  parent->set_entries(parent->entries() + sign);
  child->set_names(child->names() + sign);
  if (sign > 0) child->set_parent(Raw(directory));
  return absl::OkStatus();
}

absl::StatusOr<std::optional<DraftTree::Place>> DraftTree::StoredPlace(InodeId id) const {
  return FirstPlaceOf(stored_, id);
}

absl::StatusOr<bool> DraftTree::IsWithin(InodeId inner, InodeId directory) {
  std::set<InodeId> passed;
  for (InodeId at = inner; at != directory;) {
    if (!passed.insert(at).second)
      return absl::InvalidArgumentError("a directory would lie inside itself");
    ASSIGN_OR_RETURN(const pb::Attributes* inode, Find(at));
    if (at == kRootInode || inode == nullptr || inode->names() == 0) return false;
    at = InodeId{inode->parent()};
  }
  return true;
}

void DraftTree::ListChanges(pb::CommitRequest& request) const {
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
