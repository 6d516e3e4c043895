#include "backup/restore/tree_restorer.h"

#include <unistd.h>

#include "backup/restore/attributes.h"
#include "backup/restore/failures.h"

namespace evenfs::backup {
namespace {

// The server refuses such names, but a restore does not have to trust it.
bool IsSafeName(std::string_view name) {
  return !name.empty() && name != "." && name != ".." &&
         name.find_first_of(std::string_view("/\0", 2)) == std::string_view::npos;
}

}  // namespace

TreeRestorer::TreeRestorer(const StoredTree& tree, const Patterns& includes, bool overwrite,
                           Observer& observer)
    : tree_(tree),
      includes_(includes),
      overwrite_(overwrite),
      observer_(observer),
      work_(std::bind_front(&TreeRestorer::Prepare, this),
            std::bind_front(&TreeRestorer::Finish, this)) {}

absl::Status TreeRestorer::RestoreTree(const std::string& target, const Inode& source) {
  levels_.push_back({target, source, {tree_, source.id}, includes_.empty()});
  if (includes_.empty()) RETURN_IF_ERROR(MakeDirectories().status());
  while (!levels_.empty()) RETURN_IF_ERROR(Step());
  if (top_ == nullptr)
    return absl::NotFoundError("nothing matches --include, so nothing was restored");
  return Complete();
}

absl::Status TreeRestorer::RestoreFile(std::shared_ptr<TargetDirectory> directory,
                                       const std::string& name, const Inode& source) {
  RETURN_IF_ERROR(NoteFileSystem(directory));
  RETURN_IF_ERROR(work_.Add({std::move(directory), name, source}, source.size));
  return Complete();
}

absl::Status TreeRestorer::Complete() {
  RETURN_IF_ERROR(work_.Drain());
  for (const auto& [device, directory] : file_systems_) {
    // The second call is for a FUSE file system, which the first does not reach.
    if (syncfs(directory->descriptor().get()) != 0 ||
        (fsync(directory->descriptor().get()) != 0 && errno != EINVAL))
      return SystemError(errno,
                         fmt::format("not all in {} has reached its disk", directory->path()));
  }
  return absl::OkStatus();
}

absl::Status TreeRestorer::NoteFileSystem(const std::shared_ptr<TargetDirectory>& directory) {
  struct stat about{};
  if (fstat(directory->descriptor().get(), &about) != 0)
    return SystemError(errno, directory->path());
  file_systems_.try_emplace(about.st_dev, directory);
  return absl::OkStatus();
}

absl::Status TreeRestorer::Report(const std::string& path, const absl::Status& failure) const {
  if (EndsRestore(failure)) return absl::IsCancelled(failure) ? failure : Annotate(failure, path);
  if (!failure.ok()) observer_.problem(path, Message(failure));
  return absl::OkStatus();
}

std::string TreeRestorer::TargetPath(size_t levels) const {
  std::string path = levels_[0].name;
  for (size_t i = 1; i < levels; ++i) path = JoinPath(path, levels_[i].name);
  return path;
}

absl::Status TreeRestorer::Step() {
  const absl::StatusOr<const StoredTree::Entry*> next = levels_.back().entries.Peek();
  if (!next.ok()) {
    RETURN_IF_ERROR(Report(TargetPath(levels_.size()),
                           VolumeError(Annotate(next.status(), "cannot list all of it"))));
  }
  return next.value_or(nullptr) == nullptr ? Leave() : Visit(levels_.back().entries.Take());
}

absl::Status TreeRestorer::Leave() {
  Level level = std::move(levels_.back());
  levels_.pop_back();
  if (observer_.cancelled()) return absl::CancelledError("interrupted");
  if (level.target == nullptr) return absl::OkStatus();
  return work_.Add({.directory = std::move(level.target),
                    .source = std::move(level.source),
                    .only_passed = !level.included},
                   0);
}

absl::Status TreeRestorer::SetTarget(Level& level, std::shared_ptr<TargetDirectory> target) {
  // If the directory cannot be listed, the walk is about to report that.
  const auto taken = tree_.NamesWithPrefix(level.source.id, TargetDirectory::kTemporaryPrefix);
  if (EndsRestore(VolumeError(taken.status()))) return taken.status();
  if (taken.ok()) target->AvoidNames(*taken);
  level.target = std::move(target);
  return level.target == top_ || level.target->existed() ? NoteFileSystem(level.target)
                                                         : absl::OkStatus();
}

absl::StatusOr<bool> TreeRestorer::MakeDirectories() {
  if (top_ == nullptr) {
    ASSIGN_OR_RETURN(top_, TargetDirectory::OpenTop(levels_[0].name, /*is_copy=*/true));
    RETURN_IF_ERROR(SetTarget(levels_[0], top_));
  }
  size_t depth = levels_.size();
  while (levels_[depth - 1].target == nullptr) --depth;
  for (; depth < levels_.size(); ++depth) {
    const auto child = levels_[depth - 1].target->OpenChild(levels_[depth].name, overwrite_);
    if (!child.ok()) {
      RETURN_IF_ERROR(Report(TargetPath(depth + 1), child.status()));
      levels_.erase(levels_.begin() + static_cast<ptrdiff_t>(depth), levels_.end());
      return false;
    }
    RETURN_IF_ERROR(SetTarget(levels_[depth], *child));
  }
  return true;
}

absl::Status TreeRestorer::Visit(StoredTree::Entry entry) {
  if (!IsSafeName(entry.name)) {
    return Report(
        TargetPath(levels_.size()),
        Error(Code::kDataLoss, "it has an entry with the impossible name '{}'", entry.name));
  }
  path_.resize(levels_.size());
  path_.back() = entry.name;
  const Inode& source = entry.inode;
  const bool included = includes_.MatchBelow(path_, source.is_directory(), levels_.back().included);
  if (source.is_directory()) levels_.push_back({entry.name, source, {tree_, source.id}, included});
  ASSIGN_OR_RETURN(const bool wanted, included ? MakeDirectories() : false);
  if (!wanted || source.is_directory()) return absl::OkStatus();

  Item item{levels_.back().target, std::move(entry.name), source};
  if (source.link_count > 1) {
    item.path = path_;
    item.is_later_name =
        !linked_.try_emplace(source.id, Linked{.names_left = source.link_count}).second;
  }
  const uint64_t bytes = item.is_later_name ? 0 : source.size;
  return work_.Add(std::move(item), bytes);
}

absl::Status TreeRestorer::Prepare(std::span<Item> items) {
  if (observer_.cancelled()) return absl::CancelledError("interrupted");
  std::vector<Item*> missing;
  std::vector<client::FileVersion> contents;
  for (Item& item : items) {
    if (item.name.empty() || item.is_later_name) continue;
    const absl::StatusOr<bool> present = files_.IsPresent(*item.directory, item.name, item.source);
    item.status = present.status();
    if (EndsRestore(item.status))
      return Report(JoinPath(item.directory->path(), item.name), item.status);
    item.present = present.value_or(false);
    if (!item.status.ok() || item.present) continue;
    missing.push_back(&item);
    if (item.source.size > 0) contents.push_back({item.source.id, item.source.generation});
  }
  tree_.client().reader().Prefetch(contents, tree_.MakeDeadline());
  for (Item* item : missing) {
    item->status = files_.Restore(*item->directory, item->name, item->source);
    if (EndsRestore(item->status))
      return Report(JoinPath(item->directory->path(), item->name), item->status);
  }
  return absl::OkStatus();
}

void TreeRestorer::FinishLink(Item& item) {
  Linked& linked = linked_[item.source.id];
  const std::span<const std::string> first = linked.first_path;
  if (item.is_later_name && !first.empty()) {
    const absl::StatusOr<Descriptor> directory = top_->Reach(first.first(first.size() - 1));
    const absl::StatusOr<bool> made =
        directory.ok() ? files_.Link(*item.directory, item.name, *directory, first.back())
                       : directory.status();
    item.status = made.status();
    item.present = !made.value_or(true);
    observer_.done += item.source.size;
    if (!made.ok() && !absl::IsAlreadyExists(item.status) && !EndsRestore(item.status)) {
      // The target may have no hard links, or the two names may lie on different file systems.
      observer_.problem(JoinPath(item.directory->path(), item.name),
                        Message(item.status) + "; it becomes a copy");
      item.status = files_.Restore(*item.directory, item.name, item.source);
    }
  } else if (item.is_later_name) {
    const absl::StatusOr<bool> present = files_.IsPresent(*item.directory, item.name, item.source);
    item.present = present.value_or(false);
    item.status = present.ok() && !item.present
                      ? files_.Restore(*item.directory, item.name, item.source)
                      : present.status();
  }
  if (item.status.ok() && first.empty()) linked.first_path = std::move(item.path);
  if (linked.names_left-- <= 1) linked_.erase(item.source.id);
}

absl::Status TreeRestorer::Finish(Item& item) {
  if (item.name.empty()) return Report(item.directory->path(), FinishDirectory(item));
  if (!item.path.empty()) FinishLink(item);
  observer_.done += Observer::kWorkForFile;
  writeback_.StartIfDue(item.directory->descriptor(), files_.fetched_bytes());
  if (!item.status.ok()) return Report(JoinPath(item.directory->path(), item.name), item.status);
  ++(item.present ? present_files_ : restored_files_);
  return absl::OkStatus();
}

absl::Status TreeRestorer::FinishDirectory(const Item& item) {
  const TargetDirectory& directory = *item.directory;
  if (directory.existed()) {
    // An earlier run may have been killed over a file that this one has not needed.
    ASSIGN_OR_RETURN(const auto entries, ListLocalDirectory(directory.descriptor()));
    for (const LocalEntry& entry : entries) {
      if (entry.is_directory || !TargetDirectory::IsTemporaryName(entry.name)) continue;
      const auto stored = tree_.Lookup(item.source.id, entry.name);
      if (!stored.ok()) return VolumeError(stored.status());
      if (!*stored) RETURN_IF_ERROR(directory.Remove(entry.name));
    }
  }
  const std::optional<struct stat>& before = directory.foreign_status();
  if (before && (!overwrite_ || item.only_passed)) {
    // Its time may differ only because it lacked files.
    Inode wanted = item.source;
    wanted.mtime = before->st_mtim;
    ASSIGN_OR_RETURN(const bool alike, HasAttributes(directory.descriptor(), *before, wanted));
    if (!alike) {
      const bool was_opened_up =
          geteuid() != 0 && before->st_uid == geteuid() && (before->st_mode & S_IRWXU) != S_IRWXU;
      if (was_opened_up && fchmod(directory.descriptor().get(), before->st_mode) != 0)
        return TargetError(errno, "cannot set its mode back");
      if (item.only_passed) return absl::OkStatus();
      return absl::AlreadyExistsError(
          "the directory has another owner, mode or attributes; add --overwrite to change them");
    }
  }
  return ApplyAttributes(directory.descriptor(), item.source, /*may_have_others=*/true);
}

}  // namespace evenfs::backup
