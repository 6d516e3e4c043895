#include "common/io/data_directory.h"

#include <fcntl.h>
#include <spdlog/spdlog.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <sstream>

#include "common/base/status.h"
#include "common/io/envelope.h"
#include "common/text/text.h"
#include "google/protobuf/empty.pb.h"
#include "proto/records.pb.h"

namespace evenfs {
namespace {

constexpr std::string_view kFormatFile = "FORMAT";
constexpr std::string_view kIdentityFile = "identity";

uint32_t VersionFor(const Features& required) {
  return required.empty() ? kFirstFormatVersion : kVersionWithFeatures;
}

std::string FormatFileText(std::string_view role, const Features& required) {
  return fmt::format("evenfs {} {}\n{}", role, VersionFor(required),
                     required.empty() ? "" : required.ToString() + "\n");
}

// Returns the features that the FORMAT file lists, if this program may use the directory.
absl::StatusOr<Features> ParseFormatFile(const Path& path, std::string_view text,
                                         std::string_view role) {
  std::istringstream words(Normalize(text));
  std::string product;
  std::string stored_role;
  uint32_t version = 0;
  if (!(words >> product >> stored_role >> version) || product != "evenfs") {
    return Error(
        Code::kFailedPrecondition,
        "{} was not written by evenfs, or is damaged; choose another directory, or restore "
        "the line 'evenfs {} {}'",
        (path / kFormatFile).string(), role, kFirstFormatVersion);
  }
  if (stored_role != role) {
    return Error(Code::kFailedPrecondition,
                 "{} holds the data of '{}', not of '{}'; choose another directory", path.string(),
                 stored_role, role);
  }
  RETURN_IF_ERROR(CheckFormatVersion(version, kNewestDirectoryVersion, path.string()));
  if (version < kVersionWithFeatures) return Features();
  std::string rest;
  std::getline(words, rest, '\0');
  Features required = Features::Parse(rest);
  RETURN_IF_ERROR(required.CheckKnown(path.string()));
  return required;
}

std::string RemedyForIdentity(const Path& directory, std::string_view role) {
  const std::string path = directory.string();
  if (role == "meta") return fmt::format("move {} aside, and run 'evenfs recover'", path);
  if (role == "up") {
    return fmt::format(
        "move {0}/meta aside, and run 'evenfs recover --data {0}' with a --disk for each node",
        path);
  }
  if (role == "node") {
    return fmt::format(
        "run 'evenfs node remove NAME' for its node, then empty {} and add it as a new one", path);
  }
  return fmt::format(
      "move {} aside, repeat this command, and then repeat any backup that had not been synced",
      path);
}

}  // namespace

absl::StatusOr<std::unique_ptr<DataDirectory>> DataDirectory::Claim(const Path& path,
                                                                    std::string_view role) {
  std::error_code error;
  Path absolute = std::filesystem::absolute(path, error);
  if (!error) absolute = std::filesystem::weakly_canonical(absolute, error);
  if (error) return SystemError(error.value(), fmt::format("cannot use '{}'", path.string()));
  if (!absolute.has_filename()) absolute = absolute.parent_path();

  std::unique_ptr<DataDirectory> directory(new DataDirectory(absolute, role));
  RETURN_IF_ERROR(directory->MakeWithParents(absolute));
  ASSIGN_OR_RETURN(directory->lock_, Descriptor::Open(absolute, O_RDONLY | O_DIRECTORY));
  if (flock(directory->lock_.get(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return SystemError(errno, "cannot lock " + absolute.string());
    directory->made_directories_.clear();
    return Error(Code::kFailedPrecondition,
                 "{} is in use by another evenfs process; stop that one, or choose another "
                 "directory",
                 absolute.string());
  }
  const auto format = LocalDisk().ReadSmallFile(absolute / kFormatFile);
  if (absl::IsNotFound(format.status())) {
    RETURN_IF_ERROR(directory->Initialize());
  } else {
    RETURN_IF_ERROR(format.status());
    ASSIGN_OR_RETURN(const Features required, ParseFormatFile(absolute, *format, role));
    directory->features_.Add(required);
  }
  return directory;
}

absl::Status DataDirectory::MakeWithParents(const Path& path) {
  if (access(path.c_str(), F_OK) == 0) return absl::OkStatus();
  RETURN_IF_ERROR(MakeWithParents(path.parent_path()));
  RETURN_IF_ERROR(LocalDisk().MakeDirectoryDurably(path));
  made_directories_.insert(made_directories_.begin(), path);
  return absl::OkStatus();
}

Path DataDirectory::format_file() const { return path_ / kFormatFile; }

absl::Status DataDirectory::Initialize() {
  ASSIGN_OR_RETURN(const auto entries, LocalDisk().List(path_));
  for (const Disk::Entry& entry : entries) earlier_entries_.insert(entry.name);
  undo_ = true;
  return LocalDisk().WriteAtomically(format_file(), FormatFileText(role_, {}));
}

void DataDirectory::Keep() {
  earlier_entries_.erase("lost+found");
  // A directory that has other things in it is not evenfs's to close. What it adds there is
  // private.
  if (std::exchange(undo_, false) && earlier_entries_.empty() && fchmod(lock_.get(), S_IRWXU) != 0)
    LogIfError(SystemError(errno, path_.string()), "cannot make a directory private");
}

DataDirectory::~DataDirectory() {
  if (undo_) {
    const auto entries = LocalDisk().List(path_);
    LogIfError(entries.status(), "cannot undo a failed start");
    for (const Disk::Entry& entry : entries.value_or(std::vector<Disk::Entry>())) {
      if (!earlier_entries_.contains(entry.name))
        LogIfError(RemoveTree(path_ / entry.name), "cannot undo a failed start");
    }
  }
  // rmdir leaves a directory that has something in it, as every kept one has.
  for (const Path& made : made_directories_) rmdir(made.c_str());
}

absl::StatusOr<std::string> DataDirectory::VolumeOf(const Path& path) {
  // The identity of an `up` directory does not name the volume, but its server's does.
  for (const Path& identity : {path / "meta" / kIdentityFile, path / kIdentityFile}) {
    std::error_code error;
    if (!is_regular_file(symlink_status(identity, error))) continue;
    pb::IdentityHead head;
    RETURN_IF_ERROR(LoadEnvelope(LocalDisk(), identity, kIdentityFormat, head));
    return head.volume();
  }
  return absl::NotFoundError("it has no identity");
}

bool DataDirectory::IsOwnName(std::string_view name) {
  static constexpr auto kNames = std::to_array<std::string_view>(
      {kFormatFile, kIdentityFile, "admin.token", "cache", "clearance", "incoming", "journal",
       "known", "meta", "mount", "nodes", "reserve", "run", "secrets", "sessions", "shards",
       "standing", "store"});
  return std::ranges::count(kNames, name) > 0 || name.starts_with("evenfs.");
}

absl::StatusOr<bool> DataDirectory::IsClaimed(const Path& path) {
  ASSIGN_OR_RETURN(const Descriptor fd, Descriptor::Open(path, O_RDONLY | O_DIRECTORY));
  if (flock(fd.get(), LOCK_SH | LOCK_NB) == 0) return false;
  if (errno == EWOULDBLOCK) return true;
  return SystemError(errno, "cannot lock " + path.string());
}

absl::Status DataDirectory::AwaitRelease(const Path& path, const Deadline& deadline) {
  while (true) {
    ASSIGN_OR_RETURN(const bool claimed, IsClaimed(path));
    if (!claimed) return absl::OkStatus();
    RETURN_IF_ERROR(deadline.Pause(absl::Milliseconds(10)));
  }
}

// The announcement is a record lock, which is independent of the flock that claims the directory.
void DataDirectory::AnnounceExit() const {
  struct flock lock{.l_type = F_RDLCK};
  if (fcntl(lock_.get(), F_OFD_SETLK, &lock) != 0)
    LogIfError(SystemError(errno, path_.string()), "a successor will not wait for this process");
}

absl::Status DataDirectory::AwaitPredecessor(const Path& path, absl::Duration grace,
                                             const std::function<bool()>& cancelled) {
  // Claim reports a directory that cannot be opened.
  const absl::StatusOr<Descriptor> directory = Descriptor::Open(path, O_RDONLY | O_DIRECTORY);
  if (!directory.ok()) return absl::OkStatus();
  const Deadline unlimited(absl::InfiniteDuration(), cancelled);
  for (const Deadline unannounced(grace); unannounced.Check().ok();) {
    ASSIGN_OR_RETURN(const bool claimed, IsClaimed(path));
    if (!claimed) break;
    struct flock lock{.l_type = F_WRLCK};
    if (fcntl(directory->get(), F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK) {
      spdlog::info("waiting for the last process that used {} to finish", path.string());
      return AwaitRelease(path, unlimited);
    }
    RETURN_IF_ERROR(unlimited.Pause(absl::Milliseconds(10)));
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> DataDirectory::ReadIdentity(google::protobuf::MessageLite& identity,
                                                 Disk& disk) const {
  const absl::Status status = LoadEnvelope(disk, path_ / kIdentityFile, kIdentityFormat, identity);
  if (absl::IsNotFound(status)) return false;
  if (absl::IsDataLoss(status))
    return Error(Code::kDataLoss, "{}; {}", Message(status), RemedyForIdentity(path_, role_));
  RETURN_IF_ERROR(status);
  return true;
}

absl::Status DataDirectory::WriteIdentity(const google::protobuf::MessageLite& identity,
                                          Disk& disk) const {
  const absl::MutexLock lock(&write_mutex_);
  return disk.WriteAtomically(path_ / kIdentityFile,
                              Enclose(kIdentityFormat, identity, VersionFor(features())));
}

// The FORMAT file is written last, so a call that was cut short is done again in full.
absl::Status DataDirectory::Require(const Features& features, Disk& disk) {
  const absl::MutexLock lock(&write_mutex_);
  if (features.Without(features_.Get()).empty()) return absl::OkStatus();
  RETURN_IF_ERROR(features.CheckKnown("the volume"));
  const Features required = features_.Get().With(features);
  google::protobuf::Empty identity;  // It keeps the fields of any message as unknown ones.
  ASSIGN_OR_RETURN(const bool known, ReadIdentity(identity, disk));
  if (known) {
    RETURN_IF_ERROR(disk.WriteAtomically(path_ / kIdentityFile,
                                         Enclose(kIdentityFormat, identity, VersionFor(required))));
  }
  RETURN_IF_ERROR(disk.WriteAtomically(format_file(), FormatFileText(role_, required)));
  features_.Add(required);
  return absl::OkStatus();
}

}  // namespace evenfs
