#pragma once

#include "common/io/disk.h"
#include "common/rpc/call/channel.h"
#include "common/rpc/access_control.h"

namespace evenfs::node {

// Keeps a node's certificate, and its list of who may call, up to date. The certificate and the
// admins' public keys are stored, so that `recover` can reach a node that has started without a
// server. Only the gate is thread-safe.
class ClearanceKeeper {
 public:
  // Asks the server, and if that is away makes do with what is stored.
  static absl::StatusOr<std::unique_ptr<ClearanceKeeper>> Open(rpc::Channel& server,
                                                               rpc::SharedCredentials credentials,
                                                               Disk& disk, const Path& directory);

  const rpc::Gate& gate() const { return gate_; }

  // These are for when the server has accepted the node. Tend renews only if it is time, or the
  // server's list, as of `asked`, is of another version.
  absl::Status Renew(const Deadline& deadline);
  absl::Status Tend(uint64_t version, absl::Time asked, const Deadline& deadline);

 private:
  ClearanceKeeper(rpc::Channel& server, rpc::SharedCredentials credentials, Disk& disk, Path path);
  absl::StatusOr<pb::Clearance> Load() const;
  void Take(const pb::Clearance& clearance);

  rpc::Channel& server_;
  Disk& disk_;
  const Path path_;
  rpc::Gate gate_;
  absl::Time renewal_;

  absl::Mutex mutex_;
  std::string certificates_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
