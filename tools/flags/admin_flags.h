#pragma once

#include "common/io/disk.h"
#include "common/rpc/call/channel.h"
#include "fuse/mount_table.h"
#include "proto/admin.pb.h"
#include "proto/mount.pb.h"
#include "tools/flags/shared_flags.h"

namespace evenfs::tools {

struct Servers {
  std::vector<rpc::Address> addresses;
  rpc::SharedCredentials credentials;
  Path mount_point;  // Empty unless the volume was found by a mount.
};

// Asks a mount for its token and its key, and waits only a few seconds.
absl::StatusOr<pb::MountReport> BorrowSecrets(const Path& mount_point);

// Returns the mount that contains `path`. Fails with NotFound if the path is in no evenfs mount.
absl::StatusOr<fuse::MountEntry> FindVolumeOf(const Path& path);
// Returns a mount of the only volume that is mounted.
absl::StatusOr<fuse::MountEntry> FindOnlyVolume();

// The flags of a verb that talks to a volume's server. They say how to find the server, and in
// which format to print the result.
class AdminFlags {
 public:
  void AddTo(const Command& command);
  // Adds all the flags except PATH, for a verb that declares a PATH of its own.
  void AddWithoutPath(const Command& command);
  // Adds only --json and the security flags, which do not select the volume.
  void AddCommonFlags(const Command& command);

  absl::StatusOr<Servers> FindServers() const;

  // Sends the request to the leader. It tries each server once, but keeps trying for some seconds
  // if one of them says that it is not the leader, since an election may be under way.
  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> Ask(const Request& request, absl::Duration timeout) const {
    absl::StatusOr<Response> response;
    RETURN_IF_ERROR(FindLeader([&](rpc::Channel& server) {
      return (response = server.Call(request, Deadline(timeout))).status();
    }));
    return response;
  }
  // The same for a method that has a stream of responses.
  template <typename Request>
  absl::Status AskForStream(
      const Request& request,
      const std::function<void(const rpc::ResponseTo<Request>&)>& consume) const {
    return FindLeader([&](rpc::Channel& server) { return server.CallForStream(request, consume); });
  }
  absl::Status FindLeader(const std::function<absl::Status(rpc::Channel&)>& ask) const;
  absl::StatusOr<pb::GetStatusResponse> GetStatus(const pb::GetStatusRequest& request = {}) const;
  absl::Status SetNode(const pb::SetNodeRequest& request) const;

  std::optional<std::string> path;
  std::optional<std::string> server;
  SecurityFlags security;
  bool json = false;

 private:
  mutable std::optional<absl::StatusOr<pb::MountReport>> borrowed_;
};

// The paragraph of --help that says how the volume is found.
extern const std::string_view kVolumeLookupHelp;

}  // namespace evenfs::tools
