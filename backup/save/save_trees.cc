#include "backup/save/save_trees.h"

#include <fcntl.h>

#include <map>
#include <thread>

#include "backup/save/destination.h"
#include "backup/save/stamp.h"
#include "backup/save/updater.h"
#include "common/base/limits.h"
#include "proto/backup.pb.h"

namespace evenfs::backup {
namespace {

absl::StatusOr<bool> IsEmptyDirectory(const Source& source) {
  if (!S_ISDIR(source.status.st_mode)) return false;
  ASSIGN_OR_RETURN(const Descriptor directory, Descriptor::Open(source.opened, O_DIRECTORY));
  const auto entries = ListLocalDirectory(directory);
  RETURN_IF_ERROR(Annotate(entries.status(), source.shown));
  return entries->empty();
}

// Refuses a source whose backup would destroy files that the user may not mean to lose.
absl::Status CheckSource(const Source& source, const SavePlan& plan, const StoredTree& tree,
                         InodeId destination, const Observer& observer) {
  if (plan.selection.is_own_mount(source.status.st_dev)) {
    return Error(
        Code::kFailedPrecondition,
        "{} lies in the volume itself; take a snapshot of it with 'evenfs snapshot create'",
        source.shown);
  }
  if (destination == kNoInode || plan.options.force) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto stored, source.name().empty()
                                          ? tree.Find(destination)
                                          : tree.Lookup(destination, source.name()));
  if (!stored || stored->entries == 0) return absl::OkStatus();
  const std::string copy = JoinPath(plan.destination.shown, source.name());
  // A directory that cannot be listed is reported later, and keeps its copy.
  if (IsEmptyDirectory(source).value_or(false)) {
    return Error(Code::kFailedPrecondition,
                 "{} is empty, but {} is not; nothing was backed up. Mount its drive, or add "
                 "--force to empty the copy too",
                 source.shown, copy);
  }
  if (WasMadeByBackup(*stored) && S_ISDIR(source.status.st_mode)) return absl::OkStatus();
  DryRun trial(tree, [&](DryRun::Action action, const std::string& path) {
    if (action != DryRun::Action::kDelete) return absl::OkStatus();
    return Error(Code::kFailedPrecondition,
                 "{} is {}, and this backup would delete from it, beginning with the copy of {}; "
                 "nothing was backed up. Choose another directory, or add --force",
                 copy, WasMadeByBackup(*stored) ? "a directory" : "not from a backup", path);
  });
  Observer quiet{
      .problem = [](auto&, auto&) {}, .notice = [](auto&) {}, .cancelled = observer.cancelled};
  return Compare(source, plan.selection, tree, destination, plan.options, quiet, trial).status();
}

std::jthread MeasureInBackground(const SavePlan& plan, Observer& observer) {
  if (!observer.wants_total) return {};
  return std::jthread([&](const std::stop_token& stop) {
    uint64_t total = 0;
    for (const Source& source : plan.sources)
      total += MeasureSource(source, plan.selection, [&] { return stop.stop_requested(); });
    observer.total = total;
  });
}

// Returns the number of unchanged files that the sink has not seen.
absl::StatusOr<uint64_t> CompareAll(const SavePlan& plan, const ComparisonOptions& options,
                                    const StoredTree& tree, InodeId destination, Observer& observer,
                                    ChangeSink& sink) {
  uint64_t skipped = 0;
  for (const Source& source : plan.sources) {
    ASSIGN_OR_RETURN(const uint64_t more,
                     Compare(source, plan.selection, tree, destination, options, observer, sink));
    skipped += more;
  }
  return skipped;
}

// A merge keeps what a mount has written too, so a further pass must then undo that. The counts are
// those of the first pass.
absl::StatusOr<Counts> Update(const SavePlan& plan, ComparisonOptions options,
                              Destination& destination, Observer& observer) {
  constexpr int kMaxPasses = 4;
  Counts counts;
  for (int pass = 0; pass < kMaxPasses; ++pass) {
    Updater updater(destination.tree(), options.verify_stored, observer);
    ASSIGN_OR_RETURN(const uint64_t skipped, CompareAll(plan, options, destination.tree(),
                                                        destination.id(), observer, updater));
    if (pass == 0) {
      counts = updater.counts();
      counts.unchanged_files += skipped;
    }
    ASSIGN_OR_RETURN(const bool exact, destination.Commit());
    if (exact) return counts;
    options.rehash = false;
  }
  return absl::AbortedError(
      "a mount keeps changing the destination; stop that, and repeat the backup");
}

}  // namespace

absl::Status CheckSourceNames(std::span<const Source> sources) {
  if (sources.size() > kMaxBackupSources) {
    return Error(Code::kInvalidArgument,
                 "a backup may have {} sources at most; give the directory that holds them",
                 kMaxBackupSources);
  }
  std::map<std::string, std::string> paths;
  for (const Source& source : sources) {
    if (source.name().empty() && sources.size() > 1)
      return absl::InvalidArgumentError(
          "/ must be the only source, because it takes the whole destination");
    const auto [other, is_new] = paths.emplace(source.name(), source.shown);
    if (!is_new) {
      return Error(Code::kInvalidArgument,
                   "{} and {} would both be stored as '{}'; back them up into two directories",
                   other->second, source.shown, source.name());
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<Saved> SaveTrees(client::Client& client, const SavePlan& plan, Observer& observer) {
  ASSIGN_OR_RETURN(Destination destination, Destination::Claim(client, plan.destination, observer));
  const StoredTree& tree = destination.tree();
  std::vector<std::string> names;
  for (const Source& source : plan.sources) {
    RETURN_IF_ERROR(CheckSource(source, plan, tree, destination.id(), observer));
    names.push_back(source.name());
  }
  ComparisonOptions options = plan.options;
  ASSIGN_OR_RETURN(const auto unreadable,
                   client.server().CallWithRetry(pb::HasUnreadableRequest(), tree.MakeDeadline()));
  options.verify_stored = unreadable.found();

  const std::jthread measuring = MeasureInBackground(plan, observer);
  RETURN_IF_ERROR(destination.Begin(names));
  // The walk finds those in deeper directories.
  RETURN_IF_ERROR(destination.RemovePartialFiles());
  Saved saved;
  ASSIGN_OR_RETURN(saved.counts, Update(plan, options, destination, observer));
  RETURN_IF_ERROR(destination.Finish(names));
  ASSIGN_OR_RETURN(saved.snapshot, destination.Seal(plan.snapshot));
  return saved;
}

absl::StatusOr<Saved> PreviewTrees(client::Client& client, const SavePlan& plan,
                                   const DryRun::List& list, Observer& observer) {
  ASSIGN_OR_RETURN(const StoredTree tree,
                   StoredTree::Open(client, plan.destination.base, observer.cancelled));
  ASSIGN_OR_RETURN(const std::optional<Inode> found, FindDestination(tree, plan.destination));
  const InodeId destination = found ? found->id : kNoInode;
  for (const Source& source : plan.sources)
    RETURN_IF_ERROR(CheckSource(source, plan, tree, destination, observer));
  DryRun trial(tree, list);
  ASSIGN_OR_RETURN(const uint64_t skipped,
                   CompareAll(plan, plan.options, tree, destination, observer, trial));
  Saved saved{trial.counts()};
  saved.counts.unchanged_files += skipped;
  return saved;
}

}  // namespace evenfs::backup
