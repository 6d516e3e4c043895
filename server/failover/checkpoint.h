#pragma once

#include "common/io/data_directory.h"
#include "common/rpc/call/channel.h"
#include "proto/records.pb.h"
#include "server/failover/etcd/client.h"

namespace evenfs::server {

// A copy of the leader's store, beside the one that the directory may have.
class Checkpoint {
 public:
  // The log is followed meanwhile, so the copy may take longer than the log keeps a commit.
  static absl::StatusOr<Checkpoint> Fetch(EtcdClient& client, const std::string& log,
                                          const rpc::SharedCredentials& credentials,
                                          const DataDirectory& directory, const Deadline& deadline);

  // Puts it in the place of the directory's store, which must be closed.
  absl::Status Install(const DataDirectory& directory) const;

 private:
  pb::Volume volume_;
  pb::ServerSecrets secrets_;
};

}  // namespace evenfs::server
