#include "backup/restore/restore.h"

#include <filesystem>
#include <thread>

#include "backup/restore/tree_restorer.h"
#include "proto/snapshots.pb.h"

namespace evenfs::backup {
namespace {

// A single file is whole even in such a snapshot, but a directory may not be.
absl::Status ReportIfIncomplete(const StoredTree& tree, Inode directory, const std::string& shown,
                                const Observer& observer) {
  if (!IsInSnapshot(directory.id) || ListsSnapshots(directory.id)) return absl::OkStatus();
  while (directory.parent != kSnapshotDirectoryInode) {
    ASSIGN_OR_RETURN(const std::optional<Inode> parent, tree.Find(directory.parent));
    if (!parent) return absl::NotFoundError("the snapshot has just been deleted");
    directory = *parent;
  }
  ASSIGN_OR_RETURN(const auto list, tree.client().server().CallWithRetry(pb::ListSnapshotsRequest(),
                                                                         tree.MakeDeadline()));
  for (const pb::Snapshot& snapshot : list.snapshots()) {
    if (snapshot.root() == Raw(directory.id) && snapshot.incomplete())
      observer.problem(
          shown,
          "its snapshot was taken while a backup was half done, so files may be old or missing");
  }
  return absl::OkStatus();
}

std::jthread MeasureTreeInBackground(const StoredTree& tree, InodeId top, const Patterns& includes,
                                     Observer& observer) {
  if (!observer.wants_total) return {};
  return std::jthread([&, top](const std::stop_token& stop) {
    uint64_t total = 0;
    const absl::Status walked = tree.Walk(top, [&](PathNames path, const Inode& inode) {
      bool included = includes.empty();
      for (size_t depth = 1; depth <= path.size(); ++depth)
        included = includes.MatchBelow(path.first(depth),
                                       depth < path.size() || inode.is_directory(), included);
      if (included && !inode.is_directory()) total += Observer::kWorkForFile + inode.size;
      return stop.stop_requested() ? absl::CancelledError("finished") : absl::OkStatus();
    });
    // The restore itself reports what cannot be listed.
    if (walked.ok()) observer.total = total;
  });
}

absl::Status RestoreOneFile(const RestorePlan& plan, const Inode& source, TreeRestorer& restorer) {
  if (!plan.includes.empty())
    return Error(Code::kInvalidArgument, "{} is not a directory; leave --include out",
                 plan.source.shown);
  Path target = plan.target;
  std::error_code error;
  if (!target.has_filename() || is_directory(target, error)) target /= plan.source.names.back();
  ASSIGN_OR_RETURN(const auto directory,
                   TargetDirectory::OpenTop(target.has_parent_path() ? target.parent_path() : ".",
                                            /*is_copy=*/false));
  return restorer.RestoreFile(directory, target.filename(), source);
}

}  // namespace

absl::StatusOr<Restored> Restore(client::Client& client, const RestorePlan& plan,
                                 Observer& observer) {
  ASSIGN_OR_RETURN(const StoredTree tree,
                   StoredTree::Open(client, plan.source.base, observer.cancelled));
  ASSIGN_OR_RETURN(const std::optional<Inode> source, tree.Resolve(plan.source));
  if (!source) {
    return Error(
        Code::kNotFound,
        "the volume has no {}; 'evenfs snapshot list' shows its snapshots, which are in .snapshots",
        plan.source.shown);
  }
  TreeRestorer restorer(tree, plan.includes, plan.overwrite, observer);
  if (source->is_directory()) {
    RETURN_IF_ERROR(ReportIfIncomplete(tree, *source, plan.source.shown, observer));
    const std::jthread measuring =
        MeasureTreeInBackground(tree, source->id, plan.includes, observer);
    RETURN_IF_ERROR(restorer.RestoreTree(plan.target, *source));
  } else {
    observer.total = Observer::kWorkForFile + source->size;
    RETURN_IF_ERROR(RestoreOneFile(plan, *source, restorer));
  }
  return Restored{restorer.restored_files(), restorer.present_files(), restorer.fetched_bytes()};
}

}  // namespace evenfs::backup
