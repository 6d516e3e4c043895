#include "fuse/mount_table.h"

#include <spawn.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "absl/strings/escaping.h"
#include "absl/strings/str_split.h"
#include "common/base/status.h"

namespace evenfs::fuse {
namespace {

constexpr int kMostLinks = 40;

// The kernel writes a space, a tab, a newline and a backslash in octal.
std::string Unescape(const std::string& field) {
  std::string text;
  return absl::CUnescape(field, &text) ? text : field;
}

absl::Status UnmountAsUser(const Path& mount_point, bool lazily) {
  std::array<std::string, 4> words = {"fusermount3", lazily ? "-uz" : "-u", "--", mount_point};
  const std::array<char*, 5> argv = {words[0].data(), words[1].data(), words[2].data(),
                                     words[3].data(), nullptr};
  pid_t child = 0;
  if (const int error = posix_spawnp(&child, argv[0], nullptr, nullptr, argv.data(), environ)) {
    return SystemError(error, "cannot run fusermount3, of the package fuse3");
  }
  int status = 0;
  if (waitpid(child, &status, 0) < 0) return SystemError(errno, "cannot wait for fusermount3");
  if (status == 0) return absl::OkStatus();
  return Error(Code::kFailedPrecondition, "fusermount3 cannot unmount {}", mount_point.string());
}

}  // namespace

absl::StatusOr<std::vector<MountEntry>> ListMounts() {
  std::ifstream table("/proc/self/mountinfo");
  if (!table) return SystemError(errno, "cannot read /proc/self/mountinfo");
  std::vector<MountEntry> mounts;
  for (std::string line; std::getline(table, line);) {
    const std::vector<std::string> fields = absl::StrSplit(line, ' ');
    const auto dash = std::ranges::find(fields, "-");
    if (fields.end() - dash < 3 || dash[1] != "fuse.evenfs") continue;
    mounts.push_back({Unescape(fields[4]), Unescape(dash[2]), fields[2]});
  }
  return mounts;
}

absl::StatusOr<Path> ResolveMountPoint(const Path& path) {
  std::error_code error;
  Path resolved = std::filesystem::absolute(path, error);
  for (int links = 0; !error && links < kMostLinks; ++links) {
    while (resolved.has_relative_path() &&
           (!resolved.has_filename() || resolved.filename() == ".")) {
      resolved = resolved.parent_path();
    }
    resolved = resolved.filename() == ".."
                   ? weakly_canonical(resolved, error)
                   : weakly_canonical(resolved.parent_path(), error) / resolved.filename();
    if (error) break;
    std::array<char, PATH_MAX> target{};
    const ssize_t length = readlink(resolved.c_str(), target.data(), target.size());
    if (length < 0) return resolved;
    resolved = resolved.parent_path() / std::string(target.data(), length);
  }
  return SystemError(error ? error.value() : ELOOP, fmt::format("cannot use '{}'", path.string()));
}

absl::StatusOr<std::optional<MountEntry>> FindMount(const Path& mount_point) {
  ASSIGN_OR_RETURN(const std::vector<MountEntry> mounts, ListMounts());
  const auto found = std::find_if(mounts.rbegin(), mounts.rend(), [&](const MountEntry& mount) {
    return mount.mount_point == mount_point;
  });
  return found == mounts.rend() ? std::nullopt : std::optional(*found);
}

bool IsWithin(const Path& inner, const Path& outer) {
  return std::mismatch(outer.begin(), outer.end(), inner.begin(), inner.end()).first == outer.end();
}

absl::Status Unmount(const Path& mount_point, bool lazily) {
  if (umount2(mount_point.c_str(), UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) == 0) {
    return absl::OkStatus();
  }
  if (errno == EPERM) return UnmountAsUser(mount_point, lazily);
  if (errno != EBUSY) return SystemError(errno, "cannot unmount " + mount_point.string());
  return Error(Code::kFailedPrecondition,
               "{} is in use; end the programs that 'fuser -vm' lists for it, and try again",
               mount_point.string());
}

}  // namespace evenfs::fuse
