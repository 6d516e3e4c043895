#include "server/namespace/confinement.h"

#include <sys/stat.h>

#include "absl/container/flat_hash_set.h"
#include "common/base/units.h"
#include "server/namespace/snapshot_directory.h"
#include "server/store/blocks/snapshot_index.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<bool> Confinement::ContainsDirectory(InodeId id) {
  absl::flat_hash_set<InodeId> path;
  while (!directories_.contains(id)) {
    if (id == RootOf(scope_) || id == kRootInode || !path.insert(id).second) {
      directories_[id] = id == RootOf(scope_);
      break;
    }
    ASSIGN_OR_RETURN(const auto directory, reader_.Require<pb::InodeRecord>(keys::Inode(id)));
    if (InodeId{directory.attributes().parent()} == kSnapshotDirectoryInode) {
      ASSIGN_OR_RETURN(const auto snapshot, reader_.Find<pb::Snapshot>(keys::Snapshot(id)));
      directories_[id] = snapshot && IsVisible(*snapshot, scope_);
      break;
    }
    id = InodeId{directory.attributes().parent()};
  }
  const bool inside = directories_.at(id);
  for (const InodeId passed : path) directories_[passed] = inside;
  return inside;
}

absl::StatusOr<bool> Confinement::OwnsMount(const std::string& mount) const {
  ASSIGN_OR_RETURN(const auto record, reader_.Find<pb::MountRecord>(keys::Mount(mount)));
  return record && record->scope() == Raw(scope_);
}

absl::StatusOr<bool> Confinement::Contains(const pb::InodeRecord& inode) {
  const InodeId id{inode.attributes().inode()};
  if (IsInSharedSnapshot(id)) {
    if (!Covers(snapshot_, id)) {
      ASSIGN_OR_RETURN(auto snapshot, FindSharedSnapshot(reader_, id));
      snapshot_ = std::move(snapshot).value_or(pb::Snapshot());
    }
    return IsVisible(snapshot_, scope_);
  }
  if (S_ISDIR(inode.attributes().mode())) return ContainsDirectory(id);
  if (!inode.orphan_of().empty()) return OwnsMount(inode.orphan_of());
  bool inside = false;
  RETURN_IF_ERROR(reader_.Scan(
      keys::ParentsOf(id), "", [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
        ASSIGN_OR_RETURN(inside, ContainsDirectory(keys::ParseParentKey(key).first));
        return !inside;
      }));
  return inside;
}

absl::StatusOr<bool> Confinement::Contains(InodeId id) {
  if (!is_confined()) return true;
  ASSIGN_OR_RETURN(const auto inode, reader_.Find<pb::InodeRecord>(keys::Inode(id)));
  return inode ? Contains(*inode) : false;
}

absl::Status Confinement::Check(InodeId id) {
  if (!is_confined()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto inode, reader_.Find<pb::InodeRecord>(keys::Inode(id)));
  ASSIGN_OR_RETURN(const bool allowed, inode ? Contains(*inode) : true);
  if (allowed) return absl::OkStatus();
  return Error(Code::kPermissionDenied, "inode {} lies outside the token's directory", Raw(id));
}

absl::Status Confinement::Check(const pb::Subject& subject) {
  if (!is_confined() || subject.inode() != 0) return Check(InodeId{subject.inode()});
  return absl::PermissionDeniedError("with a token for one directory, give a path in its mount");
}

absl::Status Confinement::CheckSession(const pb::Session& session) const {
  if (!is_confined()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const bool own, OwnsMount(session.mount()));
  if (own) return absl::OkStatus();
  return absl::PermissionDeniedError("the server knows no such mount of the token's directory");
}

absl::StatusOr<bool> Confinement::WasReservedUnrecorded(InodeId id) const {
  bool found = false;
  RETURN_IF_ERROR(
      reader_.Scan(keys::InodeRangesOf(Scope{}),
                   keys::InodeRange(Scope{}, FirstIdOf(static_cast<uint32_t>(Raw(id) >> 48))),
                   [&](std::string_view key, std::string_view) {
                     found = keys::LastNumber(key) <= Raw(id);
                     return false;
                   }));
  return found;
}

// A new inode's number must come from a range that was reserved for this scope. Taking another
// mount's number would make that mount's commit fail. Reusing the number of a file that is still in
// the trash would bring its pages back.
absl::Status Confinement::CheckNew(InodeId id) {
  const auto in_range = [&] { return range_ && Raw(id) - *range_ < kInodesInRange; };
  if (!in_range()) {
    RETURN_IF_ERROR(
        reader_.Scan(keys::InodeRangesOf(scope_),
                     keys::InodeRange(scope_, SaturatingMinus(Raw(id), kInodesInRange - 1)),
                     [&](std::string_view key, std::string_view) {
                       range_ = keys::LastNumber(key);
                       return false;
                     }));
  }
  ASSIGN_OR_RETURN(const auto trash, reader_.Get(keys::Trash(id)));
  ASSIGN_OR_RETURN(const bool own, in_range() ? true : WasReservedUnrecorded(id));
  if (own && !trash) return Check(id);
  return Error(Code::kPermissionDenied, "inode {} is not this mount's to create", Raw(id));
}

absl::Status Confinement::CheckBatch(const pb::CommitRequest& batch, std::set<InodeId>& outsiders) {
  if (!is_confined()) return absl::OkStatus();
  RETURN_IF_ERROR(CheckSession(batch.session()));
  absl::Status denial;
  absl::flat_hash_set<uint64_t> checked = {Raw(kNoInode)};
  const auto check = [&](uint64_t id, bool created = false) {
    if (!checked.insert(id).second && !created) return absl::OkStatus();
    absl::Status status = created ? CheckNew(InodeId{id}) : Check(InodeId{id});
    if (!absl::IsPermissionDenied(status)) return status;
    outsiders.insert(InodeId{id});
    denial.Update(status);
    return absl::OkStatus();
  };
  for (const pb::CommitRequest::Inode& inode : batch.inodes()) {
    RETURN_IF_ERROR(check(inode.change().attributes().inode(), inode.change().created()));
    for (const auto& range : inode.ranges()) RETURN_IF_ERROR(check(range.source()));
  }
  for (const pb::EntryChange& entry : batch.entries()) {
    for (const uint64_t id : {entry.directory(), entry.old_inode(), entry.new_inode()})
      RETURN_IF_ERROR(check(id));
  }
  return denial;
}

}  // namespace evenfs::server
