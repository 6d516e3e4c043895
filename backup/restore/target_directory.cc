#include "backup/restore/target_directory.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <filesystem>

#include "backup/restore/failures.h"
#include "client/edit/acl.h"
#include "common/chunk/fingerprint.h"

namespace evenfs::backup {
namespace {

// A directory has this unusual mode until all in it is restored. That is how the next run knows it.
constexpr mode_t kUnfinishedMode = S_ISVTX | S_IRWXU;
constexpr size_t kTemporaryDigits = 16;

absl::Status DropDefaultAcl(const Descriptor& directory) {
  const bool dropped = fremovexattr(directory.get(), std::string(kDefaultAcl).c_str()) == 0 ||
                       errno == ENODATA || errno == EOPNOTSUPP;
  return dropped ? absl::OkStatus() : TargetError(errno, "cannot remove the ACL that it inherited");
}

}  // namespace

absl::Status InTheWay() {
  return absl::AlreadyExistsError("something else is there already; add --overwrite to replace it");
}

absl::StatusOr<std::shared_ptr<TargetDirectory>> TargetDirectory::Adopt(const Descriptor& pinned,
                                                                        std::string path) {
  struct stat about{};
  if (fstat(pinned.get(), &about) != 0) return TargetError(errno, "cannot examine it");
  const bool is_own = about.st_uid == geteuid();
  // An earlier run may have left it read-only, which stops any user but root.
  if (geteuid() != 0 && is_own && (about.st_mode & S_IRWXU) != S_IRWXU &&
      chmod(PathOfDescriptor(pinned).c_str(), about.st_mode | S_IRWXU) != 0) {
    return TargetError(errno, "cannot make it writable");
  }
  Descriptor directory(openat(pinned.get(), ".", O_DIRECTORY | O_CLOEXEC));
  if (directory.get() < 0) return TargetError(errno, "cannot open it");
  bool unfinished = is_own && (about.st_mode & ALLPERMS & ~S_ISGID) == kUnfinishedMode;
  if (is_own && (about.st_mode & S_ISVTX) == 0) {
    ASSIGN_OR_RETURN(std::vector<LocalEntry> entries, ListLocalDirectory(directory));
    std::erase_if(entries, [](const LocalEntry& entry) { return entry.name == "lost+found"; });
    unfinished = entries.empty() && fchmod(directory.get(), kUnfinishedMode) == 0;
  }
  auto adopted = std::make_shared<TargetDirectory>(std::move(directory), std::move(path), true);
  if (!unfinished) adopted->foreign_status_ = about;
  return adopted;
}

absl::StatusOr<std::shared_ptr<TargetDirectory>> TargetDirectory::OpenTop(const std::string& path,
                                                                          bool is_copy) {
  std::filesystem::path made = path;
  while (!made.has_filename() && made.has_relative_path()) made = made.parent_path();
  std::error_code error;
  if (made.has_parent_path()) create_directories(made.parent_path(), error);
  if (error) return SystemError(error.value(), "cannot make " + made.parent_path().string());
  const bool existed = mkdir(path.c_str(), is_copy ? kUnfinishedMode : ACCESSPERMS) != 0;
  if (existed && errno != EEXIST) return SystemError(errno, "cannot make " + path);
  if (existed && !std::filesystem::is_directory(path, error))
    return Error(Code::kFailedPrecondition, "{} is not a directory; choose another target", path);
  const bool adopts = existed && is_copy;
  ASSIGN_OR_RETURN(Descriptor directory,
                   Descriptor::Open(path, O_DIRECTORY | (adopts ? O_PATH : 0)));
  if (adopts) return Adopt(directory, path);
  if (is_copy) RETURN_IF_ERROR(DropDefaultAcl(directory));
  return std::make_shared<TargetDirectory>(std::move(directory), path, !is_copy);
}

absl::StatusOr<std::shared_ptr<TargetDirectory>> TargetDirectory::OpenChild(const std::string& name,
                                                                            bool overwrite) const {
  std::optional<struct stat> found;
  if (existed_) {
    ASSIGN_OR_RETURN(found, Examine(name));
  }
  const bool existed = found && S_ISDIR(found->st_mode);
  if (found && !existed) RETURN_IF_ERROR(overwrite ? Remove(name) : InTheWay());
  if (!existed && mkdirat(descriptor_.get(), name.c_str(), kUnfinishedMode) != 0)
    return TargetError(errno, "cannot make it");
  Descriptor child(openat(descriptor_.get(), name.c_str(),
                          O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC | (existed ? O_PATH : 0)));
  if (child.get() < 0) return TargetError(errno, "cannot open it");
  if (existed) return Adopt(child, JoinPath(path_, name));
  if (existed_) RETURN_IF_ERROR(DropDefaultAcl(child));
  return std::make_shared<TargetDirectory>(std::move(child), JoinPath(path_, name), false);
}

absl::StatusOr<Descriptor> TargetDirectory::Reach(std::span<const std::string> names) const {
  constexpr int kFlags = O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
  Descriptor reached(openat(descriptor_.get(), ".", kFlags));
  for (size_t i = 0; reached.get() >= 0 && i < names.size(); ++i)
    reached = Descriptor(openat(reached.get(), names[i].c_str(), kFlags));
  if (reached.get() < 0) return TargetError(errno, "cannot reach the file that it is a link to");
  return reached;
}

absl::StatusOr<std::optional<struct stat>> TargetDirectory::Examine(const std::string& name) const {
  struct stat about{};
  if (fstatat(descriptor_.get(), name.c_str(), &about, AT_SYMLINK_NOFOLLOW) == 0) return about;
  if (errno == ENOENT) return std::nullopt;
  return TargetError(errno, "cannot examine it");
}

void TargetDirectory::AvoidNames(std::span<const std::string> names) {
  for (const std::string& name : names) salt_ = Fingerprint::Of(salt_ + name).bytes();
}

std::string TargetDirectory::TemporaryName(const std::string& name) const {
  uint64_t hash = 0;
  std::memcpy(&hash, Fingerprint::Of(salt_ + name).bytes().data(), sizeof hash);
  return fmt::format("{}{:0{}x}", kTemporaryPrefix, hash, kTemporaryDigits);
}

bool TargetDirectory::IsTemporaryName(std::string_view name) {
  return name.starts_with(kTemporaryPrefix) &&
         name.size() == kTemporaryPrefix.size() + kTemporaryDigits;
}

absl::StatusOr<std::pair<Descriptor, uint64_t>> TargetDirectory::OpenTemporary(
    const std::string& temporary) const {
  std::optional<struct stat> earlier;
  if (existed_) {
    ASSIGN_OR_RETURN(earlier, Examine(temporary));
  }
  // Someone else may have put it there, to get at the content or to have another file changed.
  const auto is_own = [](const struct stat& about) {
    return about.st_mode == (S_IFREG | S_IRUSR | S_IWUSR) && about.st_nlink == 1 &&
           about.st_uid == geteuid();
  };
  if (earlier && !is_own(*earlier)) RETURN_IF_ERROR(Remove(temporary));
  const bool resumes = earlier && is_own(*earlier);
  Descriptor file(
      openat(descriptor_.get(), temporary.c_str(),
             O_RDWR | O_CLOEXEC | O_NOFOLLOW | (resumes ? O_NONBLOCK : O_CREAT | O_EXCL),
             S_IRUSR | S_IWUSR));
  if (file.get() < 0) return TargetError(errno, "cannot make it");
  struct stat about{};
  if ((flock(file.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) ||
      (resumes && (fstat(file.get(), &about) != 0 || !is_own(about)))) {
    return absl::FailedPreconditionError("another program is restoring it too");
  }
  return std::pair(std::move(file), static_cast<uint64_t>(about.st_size));
}

absl::Status TargetDirectory::Remove(const std::string& name) const {
  const bool gone = unlinkat(descriptor_.get(), name.c_str(), 0) == 0 || errno == ENOENT;
  return gone ? absl::OkStatus() : TargetError(errno, "cannot remove " + name);
}

absl::Status TargetDirectory::Publish(const std::string& temporary, const std::string& name,
                                      bool overwrite) const {
  const int fd = descriptor_.get();
  const auto rename = [&](unsigned flags) {
    return renameat2(fd, temporary.c_str(), fd, name.c_str(), flags) == 0;
  };
  if (rename(overwrite ? 0 : RENAME_NOREPLACE)) return absl::OkStatus();
  if (errno == EINVAL && !overwrite) {
    // NFS and some others lack the flag.
    ASSIGN_OR_RETURN(const auto found, Examine(name));
    if (found) return InTheWay();
    if (rename(0)) return absl::OkStatus();
  }
  if (errno == EEXIST) return InTheWay();
  if (errno != EISDIR) return TargetError(errno, "cannot give it its name");
  if (unlinkat(fd, name.c_str(), AT_REMOVEDIR) == 0 && rename(0)) return absl::OkStatus();
  return TargetError(errno, "cannot replace the directory that is there");
}

}  // namespace evenfs::backup
