#pragma once

#include "common/io/disk.h"
#include "server/failover/etcd/options.h"

namespace evenfs::server {

// Makes a stopped server's store that of a single server, and returns its last commit. With
// `etcd`, the store first gets all that the log has, and the log is then deleted.
absl::StatusOr<uint64_t> LeaveEtcd(const Path& directory, const std::optional<EtcdOptions>& etcd);

}  // namespace evenfs::server
