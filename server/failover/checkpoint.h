#pragma once

#include "common/io/data_directory.h"
#include "common/rpc/call/channel.h"
#include "proto/records.pb.h"
#include "server/failover/etcd/client.h"

namespace evenfs::server {

// What must be installed together with a copy of the leader's store.
struct Checkpoint {
  pb::Volume volume;
  pb::ServerSecrets secrets;
};

// Copies the leader's store, slice by slice, to the partial store in `directory`. Commits are
// replayed from the log between slices, so the copying may take longer than the log keeps a commit.
// `log` is the id of the log that the leader must follow.
absl::StatusOr<Checkpoint> FetchCheckpoint(EtcdClient& client, const std::string& log,
                                           const rpc::SharedCredentials& credentials,
                                           const DataDirectory& directory,
                                           const Deadline& deadline);

}  // namespace evenfs::server
