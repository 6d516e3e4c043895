#include "tools/run/socket_directory.h"

#include <unistd.h>

#include <cstdlib>

#include "common/base/status.h"
#include "common/text/text.h"

namespace evenfs::tools {
namespace {

absl::StatusOr<rpc::Address> SocketIn(const Path& directory, const std::string& name) {
  return rpc::Address::Parse(fmt::format("unix:{}/{}.sock", directory.string(), name));
}

}  // namespace

absl::StatusOr<std::unique_ptr<SocketDirectory>> SocketDirectory::Make(
    const std::optional<Path>& preferred) {
  std::string path = preferred.value_or("");
  if (!preferred || !SocketIn(path, "node128").ok() || !IsPrintable(path) ||
      !LocalDisk().MakeDirectory(path).ok() || access(path.c_str(), W_OK) != 0) {
    path = "/tmp/evenfs-XXXXXX";
    if (mkdtemp(path.data()) == nullptr) return SystemError(errno, "cannot make " + path);
  }
  return std::unique_ptr<SocketDirectory>(new SocketDirectory(path));
}

SocketDirectory::~SocketDirectory() { LogIfError(RemoveTree(path_), "leaving sockets behind"); }

absl::StatusOr<rpc::Address> SocketDirectory::Socket(const std::string& name) const {
  return SocketIn(path_, name);
}

}  // namespace evenfs::tools
