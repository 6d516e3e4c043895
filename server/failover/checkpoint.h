#pragma once

#include "common/io/data_directory.h"
#include "common/rpc/call/channel.h"
#include "proto/records.pb.h"
#include "server/failover/etcd/client.h"

namespace evenfs::server {

// What belongs with a copy of the leader's store.
struct Checkpoint {
  pb::Volume volume;
  pb::ServerSecrets secrets;
};

// Leaves the copy as the directory's partial store. The log is followed meanwhile, so this may take
// longer than the log keeps a commit.
absl::StatusOr<Checkpoint> FetchCheckpoint(EtcdClient& client, const std::string& log,
                                           const rpc::SharedCredentials& credentials,
                                           const DataDirectory& directory,
                                           const Deadline& deadline);

}  // namespace evenfs::server
