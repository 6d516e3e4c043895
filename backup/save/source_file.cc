#include "backup/save/source_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>

#include "absl/time/clock.h"
#include "common/base/clock.h"
#include "common/base/limits.h"

namespace evenfs::backup {
namespace {

// The kernel takes file times from a clock that ticks at least every 10 ms. Some file systems keep
// only whole or even seconds.
constexpr absl::Duration kFineGranularity = absl::Milliseconds(20);
constexpr absl::Duration kCoarseGranularity = absl::Milliseconds(2020);

absl::Status Changed() { return absl::AbortedError("it keeps changing"); }

Descriptor OpenEntry(int directory, const std::string& name, mode_t mode) {
  // O_NONBLOCK is for a file that has just been replaced with a pipe.
  int flags = O_CLOEXEC | O_NOFOLLOW |
              (NeedsPathDescriptor(mode) ? O_PATH : O_RDONLY | O_NOCTTY | O_NOATIME | O_NONBLOCK);
  int fd = openat(directory, name.c_str(), flags);
  // Only a file's owner may leave its access time alone.
  if (fd < 0 && errno == EPERM) fd = openat(directory, name.c_str(), flags &= ~O_NOATIME);
  // A file server has a lease on the file, and gives it up if it is given time.
  if (fd < 0 && errno == EWOULDBLOCK) fd = openat(directory, name.c_str(), flags & ~O_NONBLOCK);
  return Descriptor(fd);
}

// A second change within one tick of the clock leaves the times as they were. So this waits until
// the tick of the last change is over, if that takes only a moment. Returns false if it does not.
bool AwaitNextTick(const struct stat& status) {
  const absl::Duration age = WallNow() - absl::TimeFromTimespec(status.st_ctim);
  if (status.st_ctim.tv_nsec == 0) return absl::AbsDuration(age) > kCoarseGranularity;
  if (absl::AbsDuration(age) < kFineGranularity) absl::SleepFor(kFineGranularity - age);
  return true;
}

}  // namespace

absl::StatusOr<SourceFile> SourceFile::Open(int directory, const std::string& name,
                                            const struct stat& seen) {
  SourceFile file;
  file.descriptor_ = OpenEntry(directory, name, seen.st_mode);
  if (file.descriptor_.get() < 0)
    return errno == ELOOP ? Changed() : SystemError(errno, "cannot open it");
  if (fstat(file.descriptor_.get(), &file.status_) != 0)
    return SystemError(errno, "cannot examine it");
  if ((file.status_.st_mode & S_IFMT) != (seen.st_mode & S_IFMT)) return Changed();
  if (std::cmp_greater(file.status_.st_size, kMaxFileBytes))
    return absl::OutOfRangeError("it is larger than a volume's files can be");
  file.settled_ = AwaitNextTick(file.status_);
  RETURN_IF_ERROR(file.ReadAttributes());
  if (!S_ISREG(seen.st_mode)) file.status_.st_size = 0;
  return file;
}

absl::Status SourceFile::ReadAttributes() {
  attributes_ = {.mode = status_.st_mode,
                 .uid = status_.st_uid,
                 .gid = status_.st_gid,
                 .atime = status_.st_atim,
                 .mtime = status_.st_mtim,
                 .device = status_.st_rdev};
  if (S_ISLNK(status_.st_mode)) {
    std::array<char, PATH_MAX> target{};
    const ssize_t length = readlinkat(descriptor_.get(), "", target.data(), target.size());
    if (length < 0) return SystemError(errno, "cannot read the link");
    attributes_.link_target.assign(target.data(), length);
  }
  const absl::StatusOr<client::Xattrs> xattrs = ReadLocalXattrs(descriptor_, status_.st_mode);
  omission_ = xattrs.status();
  for (const auto& [name, value] : xattrs.value_or(client::Xattrs())) {
    if (!client::SetXattr(attributes_, name, value, 0).ok())
      omission_ = Error(Code::kOutOfRange, "the volume cannot keep its attribute {}", name);
  }
  return absl::OkStatus();
}

absl::Status SourceFile::ReadIfSmall() {
  const auto size = static_cast<uint64_t>(status_.st_size);
  if (size > kMaxWholeBytes) return absl::OkStatus();
  if (size > 0) {
    constexpr off_t kSectorBytes = 512;
    if (status_.st_blocks * kSectorBytes < status_.st_size) {
      const off_t hole = lseek(descriptor_.get(), 0, SEEK_HOLE);
      if (hole >= 0 && hole < status_.st_size) return absl::OkStatus();
    }
    content_ = Buffer(size);
    ASSIGN_OR_RETURN(const size_t count, ReadAt(descriptor_, 0, {content_.data(), size}));
    if (count < size) return Changed();
  }
  if (attributes_.is_regular()) RETURN_IF_ERROR(CheckUnchanged());
  descriptor_ = Descriptor();
  return absl::OkStatus();
}

absl::Status SourceFile::CheckUnchanged() const {
  struct stat now{};
  if (fstat(descriptor_.get(), &now) != 0) return SystemError(errno, "cannot examine it");
  const bool same = now.st_size == status_.st_size && IsSameTime(now.st_mtim, status_.st_mtim) &&
                    IsSameTime(now.st_ctim, status_.st_ctim);
  return same ? absl::OkStatus() : Changed();
}

}  // namespace evenfs::backup
