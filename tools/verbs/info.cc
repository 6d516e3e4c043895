#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <iostream>

#include "common/io/descriptor.h"
#include "tools/cli/admin_flags.h"
#include "tools/report/footprint.h"
#include "tools/verbs/verbs.h"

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
  if (file.get() < 0 || fsync(file.get()) != 0) return SystemError(errno, path);
  return about.st_ino;
}

absl::StatusOr<ExitCode> Info(const AdminFlags& flags) {
  RETURN_IF_ERROR(flags.FindServers().status());
  ASSIGN_OR_RETURN(const uint64_t inode, CommitAndIdentify(*flags.path));
  pb::GetFootprintRequest request;
  request.set_inode(inode);
  // It takes as long as the tree is large. Pings find a server that has gone.
  ASSIGN_OR_RETURN(const auto footprint,
                   flags.Ask<pb::GetFootprintResponse>(request, absl::InfiniteDuration()));
  std::cout << (flags.json ? FootprintJson(footprint) : FootprintText(footprint));
  return ExitCode::kDone;
}

}  // namespace

void AddInfo(const Command& parent) {
  const Command command =
      parent.Verb("info", "Show where a file or a tree lies, and how fast it can be read",
                  "A read lasts as long as its busiest node takes. The gap is the part of that "
                  "time which a\nperfect spread over the nodes would save.");
  auto flags = std::make_shared<AdminFlags>();
  command.Required("PATH", "", flags->path.emplace(), "A file or a directory in a mounted volume");
  flags->AddManners(command);
  command.OnRun([flags] { return Info(*flags); });
}

}  // namespace evenfs::tools
