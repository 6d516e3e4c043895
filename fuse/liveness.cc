#include "fuse/liveness.h"

#include <fcntl.h>
#include <sys/vfs.h>

#include <fstream>

#include "common/base/detached_task.h"

namespace evenfs::fuse {
namespace {

struct flock LockFor(const MountEntry& mount) {
  return {.l_type = F_WRLCK,
          .l_whence = SEEK_SET,
          .l_start = static_cast<off_t>(mount.device),
          .l_len = 1};
}

// Returns false if that is not known, as for a process in another PID namespace.
bool HasBeenKilled(const MountEntry& mount) {
  const absl::StatusOr<Descriptor> device = Descriptor::Open("/dev/fuse", O_RDWR);
  struct flock lock = LockFor(mount);
  if (!device.ok() || fcntl(device->get(), F_GETLK, &lock) != 0 || lock.l_type == F_UNLCK)
    return false;
  // The main thread of a process that is waiting for its other threads to end is a zombie.
  std::ifstream status(fmt::format("/proc/{}/status", lock.l_pid));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with("State:\tZ")) return true;
  }
  return false;
}

bool IsDisconnected(const Path& mount_point) {
  struct statfs ignored{};
  return statfs(mount_point.c_str(), &ignored) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

}  // namespace

absl::Status AnnounceProcess(int fuse_device, const MountEntry& mount) {
  struct flock lock = LockFor(mount);
  if (fcntl(fuse_device, F_SETLK, &lock) == 0) return absl::OkStatus();
  return SystemError(errno, "cannot lock /dev/fuse");
}

absl::StatusOr<bool> IsStale(const MountEntry& mount, const Deadline& deadline) {
  const DetachedTask<bool> probe([path = mount.mount_point] { return IsDisconnected(path); });
  while (true) {
    if (const bool* disconnected = probe.Await(Deadline::kPollInterval)) return *disconnected;
    if (HasBeenKilled(mount)) return true;
    if (const absl::Status waiting = deadline.Check(); !waiting.ok()) {
      return Error(waiting.code(),
                   "the mount at {0} does not answer; if its process is stopped or dead, run "
                   "'umount --force --lazy {0}' as root",
                   mount.mount_point.string());
    }
  }
}

absl::Status ClearStaleMount(const MountEntry& mount) {
  ASSIGN_OR_RETURN(const std::optional<PinnedMount> pinned, PinnedMount::Open(mount));
  if (!pinned) return absl::OkStatus();
  // Somebody else may have cleared it, and mounted again with the same device number.
  ASSIGN_OR_RETURN(const bool stale, IsStale(mount, Deadline(absl::Minutes(1))));
  return stale ? pinned->AbortAndDetach() : absl::OkStatus();
}

}  // namespace evenfs::fuse
