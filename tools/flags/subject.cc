#include "tools/flags/subject.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/descriptor.h"
#include "common/process/environment.h"

namespace evenfs::tools {
namespace {

// The server knows only of what has been committed.
absl::StatusOr<uint64_t> CommitAndIdentify(const std::string& path) {
  struct stat about{};
  if (stat(path.c_str(), &about) != 0) return SystemError(errno, path);
  if (!S_ISREG(about.st_mode) && !S_ISDIR(about.st_mode)) {
    return Error(Code::kInvalidArgument, "{} is neither a file nor a directory", path);
  }
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  // Pages written through mmap are still the kernel's.
  if (file.get() < 0 || syncfs(file.get()) != 0 || fsync(file.get()) != 0)
    return SystemError(errno, path);
  return about.st_ino;
}

}  // namespace

absl::StatusOr<pb::Subject> FindSubject(const std::string& path, AdminFlags& admin) {
  pb::Subject subject;
  const absl::StatusOr<std::string> servers = ServersOfPath(path);
  if (!servers.ok() && (admin.server || !Variable("EVENFS_SERVER").empty())) {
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
