#pragma once

#include <functional>
#include <memory>
#include <string>

#include "common/io/disk.h"
#include "fuse/mount_options.h"

namespace evenfs::fuse {

class Client;
struct Context;

// A directory that the kernel has handed to this process. It is unmounted when this is destroyed.
//
// Attaching comes before the client is started, so that a mount that the kernel refuses has changed
// nothing. Programs that come in between wait.
class Mount {
 public:
  // Checks that a mount can be made at the resolved `mount_point`, and clears one whose process has
  // died.
  static absl::Status Prepare(const Path& mount_point);

  // Follows Prepare. `servers` is what the mount table will show as the source.
  static absl::StatusOr<std::unique_ptr<Mount>> Attach(const Path& mount_point,
                                                       const std::string& servers,
                                                       const MountOptions& options);
  ~Mount();

  // Calls `ready`, and answers the kernel until the directory is unmounted or SIGTERM, SIGINT or
  // SIGHUP comes. Then it unmounts. Every thread must have those signals blocked.
  absl::Status Serve(Client& client, const Path& locked_directory,
                     const std::function<absl::Status()>& ready);

 private:
  explicit Mount(Path mount_point);

  absl::Status Handshake();
  void Detach();

  Path mount_point_;
  std::unique_ptr<Context> context_;
};

}  // namespace evenfs::fuse
