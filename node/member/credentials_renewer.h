#pragma once

#include "common/io/disk.h"
#include "common/rpc/access_control.h"
#include "common/rpc/call/channel.h"

namespace evenfs::node {

// Keeps a node's certificate and its access list up to date. The certificate and the admins' public
// keys are stored on disk, so that `recover` can reach a node that has started without a server.
// Only access_control() is thread-safe.
class CredentialsRenewer {
 public:
  // Fetches the credentials from the server. Falls back on the stored ones if the server is
  // unreachable, or its store is stale.
  static absl::StatusOr<std::unique_ptr<CredentialsRenewer>> Open(
      rpc::Channel& server, rpc::SharedCredentials credentials, Disk& disk, const Path& directory);

  const rpc::AccessControl& access_control() const { return access_control_; }

  // Call these only once the server has accepted the node. Renew fetches and stores new
  // credentials. Maintain does so only if they are due, or if `version` differs from that of the
  // node's access list. `version` is the server's answer to a heartbeat that was sent at `asked`.
  absl::Status Renew(const Deadline& deadline);
  absl::Status Maintain(uint64_t version, absl::Time asked, const Deadline& deadline);

 private:
  CredentialsRenewer(rpc::Channel& server, rpc::SharedCredentials credentials, Disk& disk,
                     Path path);
  absl::StatusOr<pb::NodeCredentials> Load() const;
  void Take(const pb::NodeCredentials& node_credentials);

  rpc::Channel& server_;
  Disk& disk_;
  const Path path_;
  rpc::AccessControl access_control_;
  absl::Time renewal_;

  absl::Mutex mutex_;
  std::string certificates_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
