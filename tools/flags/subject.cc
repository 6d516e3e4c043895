#include "tools/flags/subject.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/descriptor.h"
#include "common/base/ids.h"
#include "common/process/environment.h"
#include "common/text/volume_path.h"
#include "fuse/mount_table.h"

namespace evenfs::tools {
namespace {

// Has the mount commit its backlog, since the server sees only committed changes, and returns the
// path's inode number.
absl::StatusOr<uint64_t> CommitAndIdentify(const std::string& path) {
  struct stat about{};
  if (stat(path.c_str(), &about) != 0) return SystemError(errno, path);
  if (!S_ISREG(about.st_mode) && !S_ISDIR(about.st_mode)) {
    return Error(Code::kInvalidArgument, "{} is neither a file nor a directory", path);
  }
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  // syncfs flushes the pages that were written through mmap, which only the kernel has so far.
  if (file.get() < 0 || syncfs(file.get()) != 0) return SystemError(errno, path);
  if (fsync(file.get()) == 0) return about.st_ino;
  return Error(Code::kUnavailable,
               "{}; not all that was written to the mount could be committed, and 'evenfs sync' "
               "says why",
               Message(SystemError(errno, path)));
}

// A link in the volume is followed only if it stays there. Any other means something on the machine
// that was backed up.
bool LeadsToDirectory(const Path& path) {
  struct stat own{};
  struct stat target{};
  if (lstat(path.c_str(), &own) != 0 || stat(path.c_str(), &target) != 0 ||
      !S_ISDIR(target.st_mode))
    return false;
  return own.st_dev == target.st_dev ||
         !FindVolumeOf(path.has_parent_path() ? path.parent_path() : ".").ok();
}

}  // namespace

absl::StatusOr<pb::Subject> FindSubject(const std::string& path, AdminFlags& admin) {
  pb::Subject subject;
  const absl::StatusOr<fuse::MountEntry> mount = FindVolumeOf(path);
  if (!mount.ok() && (admin.server || !GetEnv("EVENFS_SERVER").empty())) {
    if (!path.starts_with('/'))
      return Error(Code::kInvalidArgument,
                   "{} is in no mounted volume; a path from the volume's root starts with /", path);
    admin.path.reset();
    subject.set_path(path);
    return subject;
  }
  RETURN_IF_ERROR(mount.status());
  if (admin.server.value_or(mount->servers) != mount->servers)
    return Error(Code::kInvalidArgument,
                 "{} is in a volume that is mounted from {}; leave --server out", path,
                 mount->servers);
  admin.server.reset();
  admin.path = path;
  ASSIGN_OR_RETURN(const uint64_t inode, CommitAndIdentify(path));
  subject.set_inode(inode);
  return subject;
}

absl::StatusOr<pb::Place> FindPlace(const std::string& path, AdminFlags& admin) {
  if (path.empty()) return absl::InvalidArgumentError("a path is empty");
  Path directory = path;
  std::vector<std::string> names;
  while (directory != "." && directory.has_relative_path() && !LeadsToDirectory(directory)) {
    if (directory.has_filename()) names.insert(names.begin(), directory.filename());
    directory = directory.has_parent_path() ? directory.parent_path() : ".";
  }
  // A path that leads to no mount is passed on as it is, to be read from the volume's root.
  const bool is_mounted = FindVolumeOf(directory).ok();
  ASSIGN_OR_RETURN(const pb::Subject subject,
                   FindSubject(is_mounted ? directory.string() : path, admin));
  if (subject.inode() == 0) names = SplitPath(Path(path).lexically_normal().string());
  std::erase(names, ".");
  pb::Place place;
  place.set_directory(subject.inode());
  place.mutable_names()->Add(names.begin(), names.end());
  return place;
}

SnapshotPaths::SnapshotPaths(const AdminFlags& admin) {
  if (admin.server || (!admin.path && !GetEnv("EVENFS_SERVER").empty())) return;
  // The volume has been found already. If these fail now, paths from its root will do.
  const Path given = admin.path ? fuse::ResolveMountPoint(*admin.path).value_or("") : "";
  for (const auto& mount : fuse::ListMounts().value_or(std::vector<fuse::MountEntry>())) {
    if (!admin.path || fuse::IsWithin(given, mount.mount_point)) root_ = mount.mount_point;
  }
}

std::string SnapshotPaths::Of(const std::string& snapshot, const std::string& path) const {
  const Path top = root_ / kSnapshotDirectoryName / snapshot;
  return path.empty() ? top : top / path;
}

const std::string_view kSubjectHelp =
    "PATH lies in a mounted volume. With --server, it may also be a path from the volume's root.\n";

}  // namespace evenfs::tools
