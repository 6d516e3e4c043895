#pragma once

#include <functional>
#include <memory>
#include <string>

#include "client/mount_options.h"
#include "common/io/disk.h"
#include "fuse/mount_table.h"

namespace evenfs::client {
class Client;
}

namespace evenfs::fuse {

struct Context;

// A FUSE mount that this process serves. The destructor unmounts it.
//
// Attach is called before the client starts, so that nothing has changed if the kernel refuses the
// mount. Programs that access the mount before Serve is called wait until then.
class Mount {
 public:
  // Checks that a mount can be made at `mount_point`, which must be resolved. Removes a stale mount
  // there whose process has died.
  static absl::Status Prepare(const Path& mount_point);

  // Mounts the file system. Call Prepare first. The mount table shows `servers` as the source.
  static absl::StatusOr<std::unique_ptr<Mount>> Attach(const Path& mount_point,
                                                       const std::string& servers,
                                                       const client::MountOptions& options);
  ~Mount();

  // Calls `ready`, and answers the kernel until the directory is unmounted or SIGTERM, SIGINT or
  // SIGHUP comes. Then it unmounts, unless another mount has taken its place. Every thread must
  // have those signals blocked.
  absl::Status Serve(client::Client& client, const Path& locked_directory,
                     const std::function<absl::Status()>& ready);

 private:
  Mount();

  absl::Status Handshake();
  void Detach();

  MountEntry entry_;  // Its device is 0 until the kernel has the mount.
  std::unique_ptr<Context> context_;
};

}  // namespace evenfs::fuse
