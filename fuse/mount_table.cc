#include "fuse/mount_table.h"

#include <fcntl.h>
#include <spawn.h>
#include <spdlog/spdlog.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "common/base/status.h"

namespace evenfs::fuse {
namespace {

constexpr int kMaxLinks = 40;

// The mount table escapes spaces, tabs, newlines and backslashes in octal.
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

struct TableLine {
  bool is_evenfs = false;
  MountEntry entry;
};

absl::StatusOr<std::vector<TableLine>> ReadMountTable() {
  std::ifstream table("/proc/self/mountinfo");
  if (!table) return SystemError(errno, "cannot read /proc/self/mountinfo");
  std::vector<TableLine> lines;
  for (std::string line; std::getline(table, line);) {
    const std::vector<std::string> fields = absl::StrSplit(line, ' ');
    const auto dash = std::ranges::find(fields, "-");
    if (fields.end() - dash < 4 || dash - fields.begin() < 6) continue;
    const std::pair<std::string, std::string> device = absl::StrSplit(fields[2], ':');
    unsigned high = 0;
    unsigned low = 0;
    if (!absl::SimpleAtoi(device.first, &high) || !absl::SimpleAtoi(device.second, &low)) continue;
    lines.push_back({dash[1] == "fuse.evenfs",
                     {Unescape(fields[4]), Unescape(dash[2]), makedev(high, low),
                      absl::StrSplit(fields[5] + "," + dash[3], ',')}});
  }
  return lines;
}

}  // namespace

absl::StatusOr<std::vector<MountEntry>> ListMounts() {
  ASSIGN_OR_RETURN(std::vector<TableLine> lines, ReadMountTable());
  std::vector<MountEntry> mounts;
  for (TableLine& line : lines) {
    if (line.is_evenfs) mounts.push_back(std::move(line.entry));
  }
  return mounts;
}

absl::StatusOr<Path> ResolveMountPoint(const Path& path) {
  std::error_code error;
  Path resolved = std::filesystem::absolute(path, error);
  for (int links = 0; !error && links < kMaxLinks; ++links) {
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
  ASSIGN_OR_RETURN(const std::vector<TableLine> lines, ReadMountTable());
  const auto top = std::find_if(lines.rbegin(), lines.rend(), [&](const TableLine& line) {
    return line.entry.mount_point == mount_point;
  });
  return top == lines.rend() || !top->is_evenfs ? std::nullopt : std::optional(top->entry);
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

absl::StatusOr<std::optional<PinnedMount>> PinnedMount::Open(const MountEntry& entry) {
  absl::StatusOr<Descriptor> root = Descriptor::Open(entry.mount_point, O_PATH | O_NOFOLLOW);
  if (absl::IsNotFound(root.status())) return std::nullopt;
  RETURN_IF_ERROR(root.status());
  // The kernel knows the device, so with no field asked for, it sends the mount no request.
  struct statx found{};
  if (statx(root->get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &found) != 0)
    return SystemError(errno, "cannot look at " + entry.mount_point.string());
  if (makedev(found.stx_dev_major, found.stx_dev_minor) != entry.device) return std::nullopt;
  return PinnedMount(entry, *std::move(root));
}

absl::Status PinnedMount::AbortAndDetach() const {
  const std::string handle = fmt::format("/proc/self/fd/{}", root_.get());
  if (umount2(handle.c_str(), MNT_FORCE | MNT_DETACH) == 0) return absl::OkStatus();
  const int error = errno;
  // While the handle is open, no other mount can get the device number.
  ASSIGN_OR_RETURN(const std::optional<MountEntry> now, FindMount(entry_.mount_point));
  if (!now || now->device != entry_.device) return absl::OkStatus();
  if (error != EPERM) return SystemError(error, "cannot unmount " + entry_.mount_point.string());

  // The owner of a mount may end its connection here. A dead mount has mostly lost it already.
  std::ofstream connection(fmt::format("/sys/fs/fuse/connections/{}/abort", minor(entry_.device)));
  if (!(connection << 1 << std::flush)) spdlog::debug("cannot end the connection of a mount");
  return UnmountAsUser(entry_.mount_point, /*lazily=*/true);
}

}  // namespace evenfs::fuse
