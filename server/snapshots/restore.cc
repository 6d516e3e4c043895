#include "server/snapshots/restore.h"

#include <sys/stat.h>

#include <filesystem>

#include "common/text/volume_path.h"
#include "server/auth/confined_marks.h"
#include "server/namespace/links.h"
#include "server/namespace/new_directory.h"
#include "server/namespace/paths.h"
#include "server/namespace/place.h"
#include "server/namespace/quotas.h"
#include "server/namespace/snapshot_directory.h"
#include "server/namespace/totals.h"
#include "server/namespace/tree_editor.h"
#include "server/snapshots/tree_copy.h"
#include "server/store/request_log.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status CheckVacant(const Reader& reader, InodeId directory, const std::string& name) {
  if (!IsValidName(name) || name == kSnapshotDirectoryName)
    return Error(Code::kInvalidArgument, "'{}' cannot be the name of what is restored", name);
  ASSIGN_OR_RETURN(const auto entry, reader.Get(keys::Entry(directory, name)));
  if (!entry) return absl::OkStatus();
  return Error(Code::kAlreadyExists,
               "'{}' exists, and a restore overwrites nothing; move it aside, or choose a new name",
               name);
}

struct RestoreSource {
  pb::InodeRecord directory;
  std::string only_file;  // Empty if the whole directory is restored.
};

absl::StatusOr<RestoreSource> FindSource(const Reader& reader, const std::string& source) {
  const std::vector<std::string> names =
      SplitPath(std::filesystem::path(source).lexically_normal().string());
  ASSIGN_OR_RETURN(const pb::Snapshot snapshot,
                   FindSnapshot(reader, names.empty() ? "" : names[0]));
  const std::span inside = std::span(names).subspan(1);
  ASSIGN_OR_RETURN(const InodeId id, FollowNames(reader, InodeId{snapshot.root()}, inside));
  if (id == kNoInode) return Error(Code::kNotFound, "there is no {} among the snapshots", source);
  ASSIGN_OR_RETURN(auto inode, reader.Require<pb::InodeRecord>(keys::Inode(id)));
  if (S_ISDIR(inode.attributes().mode())) return RestoreSource{std::move(inode)};
  if (source.ends_with('/'))
    return absl::InvalidArgumentError(
        "that is a file; give the new file's own path, with no last slash");
  ASSIGN_OR_RETURN(const InodeId parent,
                   FollowNames(reader, InodeId{snapshot.root()}, inside.first(inside.size() - 1)));
  ASSIGN_OR_RETURN(inode, reader.Require<pb::InodeRecord>(keys::Inode(parent)));
  return RestoreSource{std::move(inode), names.back()};
}

// A single file is copied in a directory of its own. This deletes that, and returns the file.
absl::StatusOr<pb::InodeRecord> Unwrap(Transaction& transaction, pb::InodeRecord wrapper,
                                       const std::string& name) {
  const InodeId root{wrapper.attributes().inode()};
  ASSIGN_OR_RETURN(const auto entry, transaction.Require<pb::EntryRecord>(keys::Entry(root, name)));
  ASSIGN_OR_RETURN(auto file,
                   transaction.Require<pb::InodeRecord>(keys::Inode(InodeId{entry.inode()})));
  RETURN_IF_ERROR(
      Links(transaction).Remove(*wrapper.mutable_attributes(), name, *file.mutable_attributes()));
  transaction.Delete(keys::Inode(root));
  Totals totals(transaction);
  totals.Count(wrapper.attributes(), -1);
  RETURN_IF_ERROR(totals.Flush());
  return file;
}

// Fails if `innermost` or a quota root around it is over its quota. The restored tree is already
// included in their usage, because it was counted as it was built.
absl::Status CheckQuotas(const Reader& reader, InodeId innermost) {
  ASSIGN_OR_RETURN(const auto quota_roots, EnclosingQuotaRoots(reader, innermost));
  for (const pb::QuotaRoot& quota_root : quota_roots) {
    if ((quota_root.has_max_bytes() && quota_root.bytes() > quota_root.max_bytes()) ||
        (quota_root.has_max_files() && quota_root.files() > quota_root.max_files()))
      return Error(Code::kResourceExhausted,
                   "that would pass the quota of {}; raise it, or restore elsewhere",
                   PathOf(reader, InodeId{quota_root.directory()}));
  }
  return absl::OkStatus();
}

absl::Status Attach(Transaction& transaction, InodeId root, const std::string& only_file,
                    InodeId directory, const std::string& name) {
  ASSIGN_OR_RETURN(auto parent, transaction.Find<pb::InodeRecord>(keys::Inode(directory)));
  if (!parent)
    return absl::NotFoundError("the directory to restore into has been deleted meanwhile");
  RETURN_IF_ERROR(CheckVacant(transaction, directory, name));
  pb::Attributes& around = *parent->mutable_attributes();
  ASSIGN_OR_RETURN(auto top, transaction.Require<pb::InodeRecord>(keys::Inode(root)));
  if (!only_file.empty()) {
    ASSIGN_OR_RETURN(top, Unwrap(transaction, top, only_file));
  }
  RETURN_IF_ERROR(CheckQuotas(transaction, InodeId{around.quota_root()}));
  RETURN_IF_ERROR(Links(transaction).AttachRoot(around, name, *top.mutable_attributes()));
  TouchDirectory(around);
  transaction.Put(keys::Inode(directory), *parent);
  transaction.Put(keys::Inode(InodeId{top.attributes().inode()}), top);
  transaction.Delete(keys::DetachedTree(root));
  return absl::OkStatus();
}

}  // namespace

absl::Status RestoreSnapshot(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock,
                             LeaseTable& leases, const pb::RestoreSnapshotRequest& request,
                             const std::function<bool()>& cancelled,
                             pb::RestoreSnapshotResponse& response) {
  ASSIGN_OR_RETURN(const auto guard, tree_copy_lock.Acquire(cancelled));
  const RequestLogEntry logged(Scope{}, request);
  ASSIGN_OR_RETURN(const auto done, logged.Find<pb::RestoreSnapshotResponse>(*metadata.Snapshot()));
  if (done) {
    response = *done;
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const pb::InodeRecord parent,
                   FindDirectory(*metadata.Snapshot(), request.parent()));
  const InodeId directory{parent.attributes().inode()};
  RETURN_IF_ERROR(CheckNotInSnapshot(parent));
  RETURN_IF_ERROR(CheckVacant(*metadata.Snapshot(), directory, request.name()));

  CopiedTree tree;
  RestoreSource source;
  RETURN_IF_ERROR(pins.WithAllPinned([&] {
    const std::unique_ptr<Reader> view = metadata.Snapshot();
    ASSIGN_OR_RETURN(source, FindSource(*view, request.source()));
    ASSIGN_OR_RETURN(tree, CopyTree(metadata, tree_copy_lock, *view, source.directory,
                                    {.label = InheritedRules::Of(parent.attributes()),
                                     .cancelled = cancelled,
                                     .only_file = source.only_file}));
    return absl::OkStatus();
  }));
  response.set_inodes(source.only_file.empty() ? tree.inodes : 1);
  response.set_logical_bytes(tree.logical_bytes);
  return leases.RunExclusively(UnitOf(directory), cancelled, [&] {
    return metadata.Commit([&](Transaction& transaction) {
      ASSIGN_OR_RETURN(ConfinedMarker marker, ConfinedMarker::Make(transaction, Scope{}));
      RETURN_IF_ERROR(marker.MarkAround(directory));
      response.set_marked_confined(marker.has_marked());
      RETURN_IF_ERROR(logged.Record(transaction, response));
      return Attach(transaction, tree.root, source.only_file, directory, request.name());
    });
  });
}

}  // namespace evenfs::server
