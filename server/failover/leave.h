#pragma once

#include "common/io/disk.h"
#include "server/failover/etcd/options.h"

namespace evenfs::server {

// Turns a stopped server's store into that of a single server, and returns its last commit. If
// `etcd` is given, this first applies the rest of the log to the store, and then deletes the log.
absl::StatusOr<uint64_t> LeaveEtcd(const Path& directory, const std::optional<EtcdOptions>& etcd);

}  // namespace evenfs::server
