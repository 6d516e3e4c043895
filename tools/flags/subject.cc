#include "tools/flags/subject.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/descriptor.h"
#include "common/process/environment.h"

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

}  // namespace

absl::StatusOr<pb::Subject> FindSubject(const std::string& path, AdminFlags& admin) {
  pb::Subject subject;
  const absl::StatusOr<std::string> servers = ServersOfPath(path);
  if (!servers.ok() && (admin.server || !GetEnv("EVENFS_SERVER").empty())) {
    if (!path.starts_with('/'))
      return Error(Code::kInvalidArgument,
                   "{} is in no mounted volume; a path from the volume's root starts with /", path);
    admin.path.reset();
    subject.set_path(path);
    return subject;
  }
  RETURN_IF_ERROR(servers.status());
  if (admin.server.value_or(*servers) != *servers)
    return Error(Code::kInvalidArgument,
                 "{} is in a volume that is mounted from {}; leave --server out", path, *servers);
  admin.server.reset();
  admin.path = path;
  ASSIGN_OR_RETURN(const uint64_t inode, CommitAndIdentify(path));
  subject.set_inode(inode);
  return subject;
}

const std::string_view kSubjectHelp =
    "PATH lies in a mounted volume. With --server, it may also be a path from the volume's root.\n";

}  // namespace evenfs::tools
