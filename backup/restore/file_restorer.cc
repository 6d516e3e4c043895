#include "backup/restore/file_restorer.h"

#include <fcntl.h>
#include <unistd.h>

#include "backup/restore/attributes.h"
#include "backup/restore/content.h"
#include "backup/restore/failures.h"

namespace evenfs::backup {

absl::StatusOr<bool> FileRestorer::IsPresent(const TargetDirectory& directory,
                                             const std::string& name, const Inode& source) const {
  if (!directory.existed()) return false;
  ASSIGN_OR_RETURN(std::optional<struct stat> found, directory.Examine(name));
  if (!found) return false;
  const auto differs = [&] { return overwrite_ ? absl::StatusOr<bool>(false) : InTheWay(); };
  if ((found->st_mode & S_IFMT) != (source.mode & S_IFMT)) return differs();
  const int flags = source.is_regular() ? O_RDONLY | O_NONBLOCK | O_NOCTTY : O_PATH;
  const Descriptor file(
      openat(directory.descriptor().get(), name.c_str(), flags | O_NOFOLLOW | O_CLOEXEC));
  if (file.get() < 0 || fstat(file.get(), &*found) != 0)
    return overwrite_ ? differs() : TargetError(errno, "cannot compare what is there already");
  ASSIGN_OR_RETURN(const bool alike, HasAttributes(file, *found, source));
  if (!alike) return differs();
  if (!source.is_regular()) return true;
  // The size and the time prove nothing: the file may be the very one that was damaged.
  const absl::StatusOr<uint64_t> matching =
      ContentCopier(tree_, source, observer_).CountMatching(file, source.size);
  if (!matching.ok() && (!overwrite_ || EndsRestore(matching.status()))) return matching.status();
  if (!matching.ok() || *matching != source.size) return differs();
  observer_.done += source.size;
  return true;
}

absl::StatusOr<Descriptor> FileRestorer::WriteRegular(const TargetDirectory& directory,
                                                      const std::string& temporary, Inode& source) {
  constexpr int kAttempts = 3;
  ASSIGN_OR_RETURN(auto opened, directory.OpenTemporary(temporary));
  auto& [file, size] = opened;
  const auto write = [&]() -> absl::Status {
    const ContentCopier copier(tree_, source, observer_);
    ASSIGN_OR_RETURN(const uint64_t kept, size == 0 ? 0 : copier.CountMatching(file, size));
    if (kept < size && ftruncate(file.get(), static_cast<off_t>(kept)) != 0)
      return TargetError(errno, "cannot shorten it");
    observer_.done += kept;
    ASSIGN_OR_RETURN(const uint64_t written, copier.CopyFrom(kept, file));
    fetched_bytes_ += written;
    return absl::OkStatus();
  };
  absl::Status status = write();
  for (int tries = 1; tries < kAttempts && absl::IsAborted(status); ++tries) {
    const absl::StatusOr<Inode> now = tree_.client().GetAttributes(source.id, tree_.MakeDeadline());
    if (now.ok()) source = *now;
    size = 0;
    status = now.ok() ? absl::OkStatus() : VolumeError(now.status());
    if (status.ok())
      status = ftruncate(file.get(), 0) == 0 ? write() : TargetError(errno, "cannot shorten it");
  }
  if (status.ok()) return std::move(file);
  // After an interruption, the next run goes on with what has been written.
  if (!EndsRestore(status)) LogIfError(directory.Remove(temporary), directory.path());
  return status;
}

absl::StatusOr<Descriptor> FileRestorer::MakeSpecial(const TargetDirectory& directory,
                                                     const std::string& temporary,
                                                     const Inode& source) {
  if (directory.existed()) RETURN_IF_ERROR(directory.Remove(temporary));
  const int parent = directory.descriptor().get();
  const int made = S_ISLNK(source.mode)
                       ? symlinkat(source.link_target.c_str(), parent, temporary.c_str())
                       : mknodat(parent, temporary.c_str(), source.mode & S_IFMT, source.device);
  if (made != 0) return TargetError(errno, "cannot make it");
  Descriptor file(openat(parent, temporary.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  struct stat about{};
  if (file.get() < 0 || fstat(file.get(), &about) != 0) return TargetError(errno, "cannot open it");
  if ((about.st_mode & S_IFMT) != (source.mode & S_IFMT) || about.st_nlink != 1)
    return absl::FailedPreconditionError("another program has replaced it");
  return file;
}

absl::Status FileRestorer::Restore(const TargetDirectory& directory, const std::string& name,
                                   Inode source) {
  const std::string temporary = directory.TemporaryName(name);
  ASSIGN_OR_RETURN(const Descriptor file, source.is_regular()
                                              ? WriteRegular(directory, temporary, source)
                                              : MakeSpecial(directory, temporary, source));
  const absl::Status applied = ApplyAttributes(file, source, directory.existed());
  const absl::Status published = directory.Publish(temporary, name, overwrite_);
  if (!published.ok()) LogIfError(directory.Remove(temporary), directory.path());
  if (published.ok() && !applied.ok())
    observer_.problem(JoinPath(directory.path(), name), Message(applied));
  return published;
}

absl::StatusOr<bool> FileRestorer::Link(const TargetDirectory& directory, const std::string& name,
                                        const Descriptor& first_directory,
                                        const std::string& first_name) const {
  struct stat first{};
  if (fstatat(first_directory.get(), first_name.c_str(), &first, AT_SYMLINK_NOFOLLOW) != 0)
    return TargetError(errno, "cannot examine the file that it is a link to");
  ASSIGN_OR_RETURN(const std::optional<struct stat> found, directory.Examine(name));
  if (found && found->st_dev == first.st_dev && found->st_ino == first.st_ino) return false;
  if (found && !overwrite_) return InTheWay();
  const std::string made = found ? directory.TemporaryName(name) : name;
  if (found) RETURN_IF_ERROR(directory.Remove(made));
  if (linkat(first_directory.get(), first_name.c_str(), directory.descriptor().get(), made.c_str(),
             0) != 0)
    return TargetError(errno, "cannot make it a hard link");
  if (!found) return true;
  absl::Status published = directory.Publish(made, name, overwrite_);
  if (published.ok()) return true;
  LogIfError(directory.Remove(made), directory.path());
  return published;
}

}  // namespace evenfs::backup
