#include "server/snapshots/restore.h"

#include <filesystem>
#include <ranges>

#include "common/base/clock.h"
#include "server/namespace/tree_editor.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/sessions/quota_usage.h"
#include "server/snapshots/tree_copy.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status CheckVacant(const Reader& reader, InodeId directory, const std::string& name) {
  if (!IsValidName(name) || name == kShelfName)
    return Error(Code::kInvalidArgument, "'{}' cannot be the new directory's name", name);
  ASSIGN_OR_RETURN(const auto entry, reader.Get(keys::Entry(directory, name)));
  if (!entry) return absl::OkStatus();
  return Error(Code::kAlreadyExists,
               "'{}' exists, and a restore overwrites nothing; move it aside, or choose a new name",
               name);
}

absl::StatusOr<pb::InodeRecord> FindSource(const Reader& reader, const std::string& source) {
  const std::filesystem::path path =
      std::filesystem::path(source).lexically_normal().relative_path();
  ASSIGN_OR_RETURN(const pb::Snapshot snapshot,
                   FindSnapshot(reader, path.empty() ? "" : path.begin()->string()));
  pb::Subject subject;
  subject.set_inode(snapshot.root());
  for (const std::filesystem::path& name : path | std::views::drop(1)) {
    if (name.empty()) continue;
    ASSIGN_OR_RETURN(const auto entry, reader.Find<pb::EntryRecord>(
                                           keys::Entry(InodeId{subject.inode()}, name.string())));
    if (!entry) return Error(Code::kNotFound, "there is no {} among the snapshots", source);
    subject.set_inode(entry->inode());
  }
  return FindDirectory(reader, subject);
}

// The tree has counted against them since it was built.
absl::Status CheckQuotas(const Reader& reader, InodeId innermost) {
  ASSIGN_OR_RETURN(const auto realms, RealmsAround(reader, innermost));
  for (const pb::Realm& realm : realms) {
    if ((realm.has_most_bytes() && realm.bytes() > realm.most_bytes()) ||
        (realm.has_most_files() && realm.files() > realm.most_files()))
      return Error(Code::kResourceExhausted,
                   "that would pass the quota of {}; raise it, or restore elsewhere",
                   PathOf(reader, InodeId{realm.directory()}));
  }
  return absl::OkStatus();
}

absl::Status Attach(Transaction& transaction, InodeId root, InodeId directory,
                    const std::string& name) {
  ASSIGN_OR_RETURN(auto parent, transaction.Find<pb::InodeRecord>(keys::Inode(directory)));
  if (!parent)
    return absl::NotFoundError("the directory to restore into has been deleted meanwhile");
  RETURN_IF_ERROR(CheckVacant(transaction, directory, name));
  pb::Attributes& around = *parent->mutable_attributes();
  RETURN_IF_ERROR(CheckQuotas(transaction, InodeId{around.realm()}));
  around.set_entries(around.entries() + 1);
  around.set_subdirectories(around.subdirectories() + 1);
  const timespec now = absl::ToTimespec(WallNow());
  around.mutable_ctime()->set_seconds(now.tv_sec);
  around.mutable_ctime()->set_nanos(static_cast<uint32_t>(now.tv_nsec));
  *around.mutable_mtime() = around.ctime();
  transaction.Put(keys::Inode(directory), *parent);

  ASSIGN_OR_RETURN(auto top, transaction.Require<pb::InodeRecord>(keys::Inode(root)));
  top.mutable_attributes()->set_parent(Raw(directory));
  transaction.Put(keys::Inode(root), top);
  pb::EntryRecord entry;
  entry.set_inode(Raw(root));
  transaction.Put(keys::Entry(directory, name), entry);
  transaction.Mark(keys::Parent(root, directory, name));
  transaction.Delete(keys::LooseTree(root));
  return absl::OkStatus();
}

}  // namespace

absl::Status RestoreSnapshot(Core& core, LeaseTable& leases,
                             const pb::RestoreSnapshotRequest& request,
                             const std::function<bool()>& cancelled,
                             pb::RestoreSnapshotResponse& response) {
  ASSIGN_OR_RETURN(const auto turn, core.workshop.Enter(cancelled));
  if (const pb::Ledger ledger = core.metadata.ledger();
      request.ticket() != 0 && ledger.last_restore() == request.ticket()) {
    response.set_inodes(ledger.restored_inodes());
    response.set_logical_bytes(ledger.restored_bytes());
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const pb::InodeRecord parent,
                   FindDirectory(*core.metadata.Snapshot(), request.parent()));
  const InodeId directory{parent.attributes().inode()};
  RETURN_IF_ERROR(CheckNotFrozen(parent));
  RETURN_IF_ERROR(CheckVacant(*core.metadata.Snapshot(), directory, request.name()));

  CopiedTree tree;
  RETURN_IF_ERROR(core.pins.WithAllPinned([&] {
    const std::unique_ptr<Reader> view = core.metadata.Snapshot();
    ASSIGN_OR_RETURN(const pb::InodeRecord top, FindSource(*view, request.source()));
    ASSIGN_OR_RETURN(
        tree, CopyTree(core, *view, top,
                       {.label = RealmLabel::Of(parent.attributes()), .cancelled = cancelled}));
    return absl::OkStatus();
  }));
  response.set_inodes(tree.inodes);
  response.set_logical_bytes(tree.logical_bytes);
  return leases.Seize(UnitOf(directory), cancelled, [&] {
    return core.metadata.Commit([&](Transaction& transaction) {
      transaction.ledger().set_last_restore(request.ticket());
      transaction.ledger().set_restored_inodes(tree.inodes);
      transaction.ledger().set_restored_bytes(tree.logical_bytes);
      return Attach(transaction, tree.root, directory, request.name());
    });
  });
}

}  // namespace evenfs::server
