#include "server/namespace/tree_editor.h"

#include <sys/stat.h>

#include <climits>

#include "server/chunks/conflict.h"
#include "server/namespace/inherited_rules.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status Conflict(uint64_t inode, std::string_view what) {
  return ConflictError(
      fmt::format("the changes conflict with the volume: inode {} {}", inode, what));
}

void CopyChosenAttributes(const pb::InodeChange& change, pb::Attributes& to) {
  const pb::Attributes& from = change.attributes();
  *to.mutable_mtime() = from.mtime();
  *to.mutable_ctime() = from.ctime();
  // Keep the other attributes: another mount may have changed them while this one was slow to
  // commit.
  if (change.only_entries() && !change.created()) return;
  to.set_mode(from.mode());
  to.set_uid(from.uid());
  to.set_gid(from.gid());
  to.set_xattrs(from.xattrs());
  // An older mount does not send the stamp, and must not erase it.
  if (from.source_stamp() != 0) to.set_source_stamp(from.source_stamp());
  *to.mutable_atime() = from.atime();
}

}  // namespace

bool IsValidName(std::string_view name) {
  return !name.empty() && name.size() <= NAME_MAX && name != "." && name != ".." &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

absl::StatusOr<TreeEditor::Inode*> TreeEditor::Load(InodeId id) {
  if (const auto loaded = inodes_.find(id); loaded != inodes_.end()) return &loaded->second;
  ASSIGN_OR_RETURN(auto record, transaction_.Find<pb::InodeRecord>(keys::Inode(id)));
  if (IsInSnapshot(id)) return absl::PermissionDeniedError("a snapshot cannot be changed");
  if (!record) return Conflict(Raw(id), "is gone");
  totals_.Count(record->attributes(), -1);
  return &(inodes_[id] = {.record = *std::move(record)});
}

absl::StatusOr<TreeEditor::Inode*> TreeEditor::Create(const pb::Attributes& attributes) {
  const InodeId id{attributes.inode()};
  ASSIGN_OR_RETURN(const auto stored, transaction_.Get(keys::Inode(id)));
  if (stored || id == kNoInode || IsInSnapshot(id) ||
      Raw(id) >= transaction_.counters().next_inode()) {
    return Conflict(Raw(id), "is not this mount's to create");
  }
  Inode& inode = inodes_[id];
  pb::Attributes& fixed = *inode.record.mutable_attributes();
  fixed.set_inode(Raw(id));
  fixed.set_mode(attributes.mode());
  fixed.set_device(attributes.device());
  fixed.set_link_target(attributes.link_target());
  return &inode;
}

absl::StatusOr<const pb::Attributes*> TreeEditor::ChangeInode(const pb::InodeChange& change,
                                                              const ContentPlan& plan) {
  const InodeId id{change.attributes().inode()};
  if (inodes_.contains(id)) return absl::InvalidArgumentError("an inode is changed twice");
  ASSIGN_OR_RETURN(Inode* const inode, change.created() ? Create(change.attributes()) : Load(id));
  pb::Attributes& attributes = *inode->record.mutable_attributes();
  if ((attributes.mode() & S_IFMT) != (change.attributes().mode() & S_IFMT)) {
    return Conflict(Raw(id), "is of another type");
  }
  CopyChosenAttributes(change, attributes);
  inode->deleted = change.deleted();
  if (!change.deleted() && change.has_content()) {
    RETURN_IF_ERROR(ChangeContent(inode->record, change, plan));
  }
  return &attributes;
}

absl::Status TreeEditor::ChangeContent(pb::InodeRecord& record, const pb::InodeChange& change,
                                       const ContentPlan& plan) {
  pb::Attributes& attributes = *record.mutable_attributes();
  const pb::Attributes& wanted = change.attributes();
  const pb::ContentChange& content = change.content();
  if (!S_ISREG(attributes.mode()) || content.base_generation() != attributes.generation() ||
      wanted.generation() <= attributes.generation()) {
    return Conflict(attributes.inode(), "has other content than they start from");
  }
  const uint64_t old_size = attributes.size();
  attributes.set_generation(wanted.generation());
  const uint64_t kept_size = std::min(
      {old_size, wanted.size(), content.has_truncate_to() ? content.truncate_to() : old_size});
  // A backup writes every file again whose times have changed, mostly with the content that it had.
  const bool is_rewritten = kept_size == 0 && old_size > 0 && wanted.size() == old_size;
  ASSIGN_OR_RETURN(const bool same, is_rewritten ? recipes_.WouldRecreate(record, plan) : false);
  if (same) return absl::OkStatus();
  RETURN_IF_ERROR(recipes_.Truncate(record, kept_size));
  attributes.set_size(wanted.size());
  return recipes_.Write(record, kept_size, plan);
}

absl::Status TreeEditor::ChangeEntry(const pb::EntryChange& change) {
  ASSIGN_OR_RETURN(Inode* const directory, Load(InodeId{change.directory()}));
  if (!IsValidName(change.name()) || !S_ISDIR(directory->record.attributes().mode())) {
    return absl::InvalidArgumentError("an entry has a bad name, or lies in no directory");
  }
  ASSIGN_OR_RETURN(const auto stored, transaction_.Find<pb::EntryRecord>(
                                          keys::Entry(InodeId{change.directory()}, change.name())));
  if ((stored ? stored->inode() : 0) != change.old_inode()) {
    return Conflict(change.directory(), fmt::format("has another '{}' now", change.name()));
  }
  pb::Attributes& parent = *directory->record.mutable_attributes();
  if (stored) {
    ASSIGN_OR_RETURN(Inode* const replaced, Load(InodeId{stored->inode()}));
    RETURN_IF_ERROR(links_.Remove(parent, change.name(), *replaced->record.mutable_attributes()));
  }
  if (change.new_inode() == 0) return absl::OkStatus();
  ASSIGN_OR_RETURN(Inode* const child, Load(InodeId{change.new_inode()}));
  child->linked_into = directory;
  child->moved = S_ISDIR(child->record.attributes().mode());
  return links_.Add(parent, change.name(), *child->record.mutable_attributes());
}

// Gives a newly linked inode the rules of its directory. That directory and its ancestors may be
// newly linked too, so the rules are passed down from the highest of them.
void TreeEditor::Inherit(Inode& inode) {
  std::vector<std::pair<Inode*, Inode*>> heirs;
  for (Inode* at = &inode; at->linked_into != nullptr; at = heirs.back().second)
    heirs.emplace_back(at, std::exchange(at->linked_into, nullptr));
  for (; !heirs.empty(); heirs.pop_back()) {
    pb::Attributes& heir = *heirs.back().first->record.mutable_attributes();
    if (!IsQuotaRoot(heir))
      InheritedRules::Of(heirs.back().second->record.attributes()).PutOn(heir);
  }
}

absl::Status TreeEditor::Flush() {
  for (auto& [id, inode] : inodes_) Inherit(inode);
  for (auto& [id, inode] : inodes_) RETURN_IF_ERROR(Store(id, inode));
  absl::flat_hash_set<InodeId> rooted = {kRootInode};
  for (const auto& [id, inode] : inodes_) {
    if (inode.moved) RETURN_IF_ERROR(CheckReachesRoot(id, rooted));
  }
  return totals_.Flush();
}

absl::StatusOr<std::string> TreeEditor::DecideSparing(Inode& inode) const {
  std::string mount = std::exchange(*inode.record.mutable_to_be_spared_for(), "");
  if (!inode.spared_for.empty()) mount = inode.spared_for;
  if (mount.empty() || inode.record.attributes().link_count() > 0) return "";
  if (!inode.deleted) {
    inode.record.set_to_be_spared_for(mount);
    return "";
  }
  ASSIGN_OR_RETURN(const auto known, transaction_.Get(keys::Mount(mount)));
  return known ? mount : "";
}

absl::Status TreeEditor::Store(InodeId id, Inode& inode) {
  pb::InodeRecord& record = inode.record;
  const pb::Attributes& attributes = record.attributes();
  if (inode.deleted && (attributes.link_count() > 0 || attributes.entries() > 0)) {
    return Conflict(Raw(id), "is deleted, but still has names or entries");
  }
  if (!inode.deleted && S_ISDIR(attributes.mode()) && attributes.link_count() != 1) {
    return Conflict(Raw(id), "is a directory, and must have one name");
  }
  if (!record.orphan_of().empty()) transaction_.Delete(keys::Orphan(record.orphan_of(), id));
  record.clear_orphan_of();
  ASSIGN_OR_RETURN(const std::string spared_for, DecideSparing(inode));
  record.set_spared(!spared_for.empty());
  if (record.spared()) {
    record.mutable_attributes()->clear_quota_root();
  } else if (inode.deleted) {
    transaction_.Delete(keys::Inode(id));
    if (IsQuotaRoot(attributes)) totals_.End(id);
    return recipes_.Delete(record);
  }
  if (attributes.link_count() == 0) {
    record.set_orphan_of(record.spared() ? spared_for : mount_);
    transaction_.Mark(keys::Orphan(record.orphan_of(), id));
  }
  totals_.Count(attributes, 1);
  transaction_.Put(keys::Inode(id), record);
  return absl::OkStatus();
}

absl::Status TreeEditor::CheckReachesRoot(InodeId directory, absl::flat_hash_set<InodeId>& rooted) {
  absl::flat_hash_set<InodeId> path;
  for (InodeId at = directory; !rooted.contains(at);) {
    if (!path.insert(at).second) return Conflict(Raw(directory), "would lie inside itself");
    ASSIGN_OR_RETURN(const auto record, transaction_.Require<pb::InodeRecord>(keys::Inode(at)));
    at = InodeId{record.attributes().parent()};
  }
  rooted.insert(path.begin(), path.end());
  return absl::OkStatus();
}

}  // namespace evenfs::server
