#include "client/journal/set_aside.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "client/journal/journal.h"
#include "common/base/status.h"
#include "common/io/envelope.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::client {
namespace {

constexpr std::string_view kSegmentMark = ".log.unreplayed-";
// Notes are sent with every renewal of the session, so these limits keep them small.
constexpr int kPathsInNote = 5;
constexpr size_t kMaxNotePathBytes = 400;

}  // namespace

std::string DescribeSetAside(const pb::SetAsideNote& note, const Path& state_directory) {
  std::string files = note.files() == 0 ? "some files" : CountOf(note.files(), "file");
  for (int i = 0; i < note.first_paths_size(); ++i)
    files += (i == 0 ? " (" : ", ") + note.first_paths(i);
  if (std::cmp_less(note.first_paths_size(), note.files())) files += ", ...";
  if (!note.first_paths().empty()) files += ")";
  if (note.incomplete() && note.files() > 0) files += " and perhaps to others";
  return Printable(fmt::format(
      "changes to {} were set aside and are not in the volume, because {}; 'evenfs journal list "
      "--state {}' names them, so back those up again",
      files, note.reason(), state_directory.string()));
}

Path SetAsideFiles::PathOf(const std::string& id, std::string_view kind) const {
  return directory_ / fmt::format("unreplayed-{}.{}", id, kind);
}

Path SetAsideFiles::SegmentPath(uint64_t batch, const std::string& id) const {
  return Journal::SegmentPath(directory_, batch).concat(".unreplayed-" + id);
}

absl::StatusOr<std::vector<SetAside>> SetAsideFiles::List() const {
  const auto entries = disk_.List(directory_);
  std::vector<SetAside> all;
  if (absl::IsNotFound(entries.status())) return all;
  RETURN_IF_ERROR(entries.status());
  std::map<std::string, SetAside> by_id;
  for (const Disk::Entry& entry : *entries) {
    const size_t mark = entry.name.find(kSegmentMark);
    if (mark == std::string::npos) continue;
    SetAside& aside = by_id[entry.name.substr(mark + kSegmentMark.size())];
    aside.segments.push_back(directory_ / entry.name);
    aside.bytes += entry.size;
  }
  for (auto& [id, aside] : by_id) {
    const absl::Status loaded =
        LoadEnvelope(disk_, PathOf(id, "note"), kSetAsideNoteFormat, aside.note);
    if (!absl::IsNotFound(loaded) && !IsDamage(loaded)) RETURN_IF_ERROR(loaded);
    if (!loaded.ok()) {
      aside.note.Clear();
      aside.note.set_reason("they could not be replayed");
      aside.note.set_incomplete(true);
    }
    aside.note.set_id(id);
    all.push_back(std::move(aside));
  }
  std::ranges::sort(
      all, {}, [](const SetAside& each) { return std::pair(each.note.seconds(), each.note.id()); });
  return all;
}

// Each entry of the list is an inode number, a space, a path and a zero byte.
absl::StatusOr<FilePaths> SetAsideFiles::ReadPaths(const std::string& id) const {
  FilePaths paths;
  const auto file = disk_.Open(PathOf(id, "paths"));
  if (absl::IsNotFound(file.status())) return paths;
  RETURN_IF_ERROR(file.status());
  ASSIGN_OR_RETURN(const uint64_t size, (*file)->Size());
  ASSIGN_OR_RETURN(const std::string text, (*file)->ReadString(0, size));
  for (const absl::string_view line : absl::StrSplit(text, '\0', absl::SkipEmpty())) {
    const std::pair<std::string, std::string> parts = absl::StrSplit(line, absl::MaxSplits(' ', 1));
    uint64_t inode = 0;
    if (!absl::SimpleAtoi(parts.first, &inode))
      return Error(Code::kDataLoss, "{} is damaged", PathOf(id, "paths").string());
    paths[InodeId{inode}] = parts.second;
  }
  return paths;
}

absl::Status SetAsideFiles::Write(const FilePaths& files, pb::SetAsideNote& note) const {
  // A file and its replacement have the same path, which is counted once.
  std::set<std::string> paths;
  std::string text;
  for (const auto& [inode, path] : files) {
    paths.insert(path);
    text += fmt::format("{} {}", Raw(inode), path) + '\0';
  }
  note.set_files(paths.size());
  note.clear_first_paths();
  for (auto path = paths.begin(); path != paths.end() && note.first_paths_size() < kPathsInNote;
       ++path)
    note.add_first_paths(path->substr(0, kMaxNotePathBytes));
  RETURN_IF_ERROR(WriteNote(note));
  return disk_.WriteAtomically(PathOf(note.id(), "paths"), text);
}

absl::Status SetAsideFiles::WriteNote(const pb::SetAsideNote& note) const {
  return disk_.WriteAtomically(PathOf(note.id(), "note"), Enclose(kSetAsideNoteFormat, note));
}

// The segments sort before the note and are removed first, so a failure never leaves them without
// it.
absl::Status SetAsideFiles::Remove(const std::string& id) const {
  ASSIGN_OR_RETURN(const auto entries, disk_.List(directory_));
  for (const Disk::Entry& entry : entries) {
    if (entry.name.ends_with(std::string(kSegmentMark) + id) ||
        entry.name.starts_with(PathOf(id, "").filename().string())) {
      RETURN_IF_ERROR(disk_.Remove(directory_ / entry.name));
    }
  }
  return disk_.SyncDirectory(directory_);
}

absl::Status SetAsideList::Load(Disk& disk, const Path& directory) {
  files_.emplace(disk, directory);
  state_directory_ = directory.parent_path();
  ASSIGN_OR_RETURN(const std::vector<SetAside> all, files_->List());
  const absl::MutexLock lock(&mutex_);
  for (const SetAside& each : all) {
    notes_.push_back(each.note);
    spdlog::warn("{}", DescribeSetAside(each.note, state_directory_));
    if (each.note.reported()) continue;
    const absl::StatusOr<FilePaths> paths = files_->ReadPaths(each.note.id());
    LogIfError(paths.status(), "cannot tell which files have been set aside");
    for (const auto& [inode, path] : paths.value_or(FilePaths())) inodes_.insert(inode);
  }
  return absl::OkStatus();
}

void SetAsideList::Add(const pb::SetAsideNote& note, const std::set<InodeId>& inodes) {
  const absl::MutexLock lock(&mutex_);
  notes_.push_back(note);
  inodes_.insert(inodes.begin(), inodes.end());
}

void SetAsideList::DropDiscarded() {
  if (notes_.empty()) return;
  const absl::StatusOr<std::vector<SetAside>> all = files_->List();
  // If the directory cannot be listed, assume that nothing has been discarded.
  if (!all.ok()) return;
  std::erase_if(notes_, [&](const pb::SetAsideNote& note) {
    return std::ranges::none_of(*all,
                                [&](const SetAside& each) { return each.note.id() == note.id(); });
  });
  if (notes_.empty()) inodes_.clear();
}

std::vector<pb::SetAsideNote> SetAsideList::List() {
  const absl::MutexLock lock(&mutex_);
  DropDiscarded();
  return notes_;
}

absl::Status SetAsideList::DescribeUnreported() const {
  const auto first = std::ranges::find(notes_, false, &pb::SetAsideNote::reported);
  if (first == notes_.end()) return absl::OkStatus();
  pb::SetAsideNote all = *first;
  for (const pb::SetAsideNote& later : std::span(first + 1, notes_.end())) {
    if (later.reported()) continue;
    all.set_files(all.files() + later.files());
    all.set_incomplete(all.incomplete() || later.incomplete());
  }
  return absl::DataLossError(DescribeSetAside(all, state_directory_));
}

absl::Status SetAsideList::CheckReported() {
  const absl::MutexLock lock(&mutex_);
  if (!DescribeUnreported().ok()) DropDiscarded();
  return DescribeUnreported();
}

absl::Status SetAsideList::CheckFile(InodeId file) const {
  const absl::MutexLock lock(&mutex_);
  if (!inodes_.contains(file)) return absl::OkStatus();
  return absl::DataLossError("changes to it were set aside, and are not in the volume");
}

void SetAsideList::ForgetFile(InodeId file) {
  const absl::MutexLock lock(&mutex_);
  inodes_.erase(file);
}

absl::Status SetAsideList::Report() {
  const absl::MutexLock lock(&mutex_);
  DropDiscarded();
  absl::Status unreported = DescribeUnreported();
  for (pb::SetAsideNote& note : notes_) {
    if (note.reported()) continue;
    note.set_reported(true);
    LogIfError(files_->WriteNote(note), "the next mount will report what was set aside again");
  }
  inodes_.clear();
  return unreported;
}

}  // namespace evenfs::client
