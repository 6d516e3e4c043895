#include "backup/save/comparison.h"

#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <deque>

#include "backup/save/stamp.h"
#include "backup/save/tree_writer.h"

namespace evenfs::backup {
namespace {

class Comparison {
 public:
  Comparison(const Source& source, const Selection& selection, const StoredTree& tree,
             const ComparisonOptions& options, Observer& observer, ChangeSink& sink)
      : source_(source),
        selection_(selection),
        tree_(tree),
        options_(options),
        observer_(observer),
        sink_(sink),
        path_(source.names) {}

  absl::StatusOr<uint64_t> Run(InodeId destination) {
    Change top{.directory = std::make_shared<DirectoryPair>(),
               .name = source_.name(),
               .opened = source_.opened};
    top.directory->path = Path(source_.shown).parent_path();
    top.directory->stored = destination;
    if (destination != kNoInode) {
      ASSIGN_OR_RETURN(top.stored, top.name.empty() ? tree_.Find(destination)
                                                    : tree_.Lookup(destination, top.name));
    }
    RETURN_IF_ERROR(Visit(std::move(top)));
    // Asking costs a system call, so it is not done for every entry.
    constexpr size_t kStepsBetweenChecks = 64;
    for (size_t steps = 0; !levels_.empty(); ++steps) {
      if (steps % kStepsBetweenChecks == 0 && observer_.cancelled())
        return absl::CancelledError("interrupted");
      RETURN_IF_ERROR(Step());
    }
    RETURN_IF_ERROR(sink_.Drain());
    return skipped_;
  }

 private:
  struct Level {
    std::shared_ptr<DirectoryPair> directory;
    std::vector<Selection::Entry> entries;
    size_t next = 0;
    StoredTree::Cursor stored;
  };

  size_t source_index() const { return SaturatingMinus(source_.names.size(), 1); }

  // Deals with the least name that either side has left in the deepest open directory.
  absl::Status Step() {
    Level& level = levels_.back();
    Selection::Entry* local =
        level.next < level.entries.size() ? &level.entries[level.next] : nullptr;
    ASSIGN_OR_RETURN(const StoredTree::Entry* stored, level.stored.Peek());
    if (local == nullptr && stored == nullptr) return Leave();

    Change change{.directory = level.directory};
    if (stored != nullptr && local != nullptr && stored->name < local->name) local = nullptr;
    if (stored != nullptr && (local == nullptr || stored->name == local->name)) {
      StoredTree::Entry entry = level.stored.Take();
      change.name = std::move(entry.name);
      change.stored = std::move(entry.inode);
    }
    if (local != nullptr) {
      change.name = std::move(local->name);
      ++level.next;
    }
    path_.resize(source_.names.size() + levels_.size());
    path_.back() = change.name;
    if (local != nullptr)
      return local->excluded ? Exclude(std::move(change)) : Visit(std::move(change));
    if (TreeWriter::IsPartialName(change.name)) return Remove(std::move(change));
    const bool is_directory = change.stored && change.stored->is_directory();
    return selection_.Excludes(path_, is_directory, source_index()) ? Exclude(std::move(change))
                                                                    : Remove(std::move(change));
  }

  absl::Status Leave() {
    Change change{.kind = Change::Kind::kFinishDirectory, .directory = levels_.back().directory};
    levels_.pop_back();
    return sink_.Add(std::move(change));
  }

  absl::Status Remove(Change change) {
    if (!change.stored) return absl::OkStatus();
    change.kind = Change::Kind::kRemove;
    return sink_.Add(std::move(change));
  }

  absl::Status Exclude(Change change) {
    return options_.delete_excluded ? Remove(std::move(change)) : absl::OkStatus();
  }

  // An entry that has vanished since its directory was listed counts as deleted. A source does not,
  // because its drive may have gone.
  absl::Status Fail(Change change, const absl::Status& failure) {
    if (absl::IsNotFound(failure) && change.opened.empty()) return Remove(std::move(change));
    observer_.problem(change.path(), Message(failure));
    return absl::OkStatus();
  }

  absl::Status Visit(Change change) {
    const std::optional<SourceFile>& parent = change.directory->source;
    const int parent_fd = parent ? parent->descriptor().get() : AT_FDCWD;
    const std::string& name = parent ? change.name : change.opened;
    if (fstatat(parent_fd, name.c_str(), &change.status, AT_SYMLINK_NOFOLLOW) != 0)
      return Fail(std::move(change), SystemError(errno, "cannot examine it"));
    if (change.name == kSnapshotDirectoryName &&
        change.directory->stored == tree_.client().root()) {
      observer_.problem(change.path(), "the volume keeps that name for its snapshots");
      return absl::OkStatus();
    }
    if (!S_ISDIR(change.status.st_mode)) return VisitFile(std::move(change));

    const bool crosses = parent && parent->status().st_dev != change.status.st_dev;
    if (crosses && selection_.is_own_mount(change.status.st_dev)) {
      observer_.notice(fmt::format("skipping {}, where this volume is mounted", change.path()));
      return Exclude(std::move(change));
    }
    absl::StatusOr<SourceFile> opened = SourceFile::Open(parent_fd, name, change.status);
    if (!opened.ok()) return Fail(std::move(change), opened.status());
    return VisitDirectory(std::move(change), *std::move(opened), crosses);
  }

  absl::Status VisitFile(Change change) {
    change.unchanged =
        !options_.rehash && change.stored && IsUnchanged(change.status, *change.stored);
    const bool is_regular = S_ISREG(change.status.st_mode);
    if (!change.unchanged || change.status.st_nlink > 1 || (is_regular && options_.verify_stored))
      return sink_.Add(std::move(change));
    ++skipped_;
    observer_.done += Observer::kWorkForFile + (is_regular ? change.status.st_size : 0);
    return absl::OkStatus();
  }

  absl::Status VisitDirectory(Change change, SourceFile source, bool is_mount_point) {
    const bool stays_out = is_mount_point && selection_.one_file_system;
    absl::StatusOr<Selection::Listing> listing =
        stays_out ? Selection::Listing()
                  : selection_.List(source.descriptor(), path_, source_index());
    if (!listing.ok()) return Fail(std::move(change), listing.status());
    if (listing->holds_volume) {
      observer_.notice(fmt::format("skipping this volume's own data in {}", change.path()));
      if (std::ranges::all_of(listing->entries, &Selection::Entry::excluded))
        return Exclude(std::move(change));
    }
    const Inode* stored =
        change.stored && change.stored->is_directory() ? &*change.stored : nullptr;
    const bool is_source = !change.opened.empty();
    const bool emptied = stored != nullptr && stored->entries > 0 && listing->entries.empty();
    const bool unmounted = is_source ? emptied || source.status().st_dev != source_.status.st_dev
                                     : emptied && WasMountPoint(*stored) && !is_mount_point;
    if (unmounted && !options_.force) {
      observer_.problem(
          change.path(),
          "a file system was mounted there, and seems to be gone; mount it again, or add --force");
      return absl::OkStatus();
    }
    if (is_source && !listing->entries.empty() &&
        std::ranges::all_of(listing->entries, &Selection::Entry::excluded)) {
      observer_.notice(fmt::format("everything in {} is excluded", change.path()));
    }
    if (!source.omission().ok()) observer_.problem(change.path(), Message(source.omission()));

    auto pair = std::make_shared<DirectoryPair>();
    pair->path = change.path();
    pair->is_mount_point = is_mount_point;
    pair->outdated = stored == nullptr || !IsUnchanged(source.status(), *stored) ||
                     WasMountPoint(*stored) != is_mount_point;
    if (stored != nullptr) {
      pair->stored = stored->id;
    } else {
      ASSIGN_OR_RETURN(pair->stored, sink_.MakeDirectory(*change.directory, change.name, source));
    }
    pair->source = std::move(source);
    // A directory that is adopted gets its stamp at once, or a killed backup could not go on in it.
    if (is_source && stored != nullptr && !WasMadeByBackup(*stored))
      RETURN_IF_ERROR(sink_.Add({.kind = Change::Kind::kFinishDirectory, .directory = pair}));
    const bool compares =
        stored != nullptr && stored->entries > 0 && (!stays_out || options_.delete_excluded);
    levels_.push_back({.directory = pair,
                       .entries = std::move(listing->entries),
                       .stored = {tree_, compares ? pair->stored : kNoInode}});
    return absl::OkStatus();
  }

  const Source& source_;
  const Selection& selection_;
  const StoredTree& tree_;
  const ComparisonOptions& options_;
  Observer& observer_;
  ChangeSink& sink_;
  std::vector<std::string> path_;  // Of the entry that is being visited.
  std::deque<Level> levels_;
  uint64_t skipped_ = 0;
};

}  // namespace

absl::StatusOr<uint64_t> Compare(const Source& source, const Selection& selection,
                                 const StoredTree& tree, InodeId destination,
                                 const ComparisonOptions& options, Observer& observer,
                                 ChangeSink& sink) {
  return Comparison(source, selection, tree, options, observer, sink).Run(destination);
}

}  // namespace evenfs::backup
