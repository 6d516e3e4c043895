// How a store comes to follow a log in etcd, whether it still does, and how it stops.
#pragma once

#include "common/io/disk.h"
#include "server/failover/etcd/shared_log.h"

namespace evenfs::server {

// Whether the store follows no log, or one that it has not finished founding.
absl::StatusOr<bool> NeedsFounding(const Reader& store);

// Starts a log from the store. Fails, and leaves the store as it was, if etcd has another.
absl::Status FoundLog(Database& store, SharedLog& log);

// Fails with OutOfRange if the store is to be replaced by the leader's, and with FailedPrecondition
// and the remedy if it may have commits that the log lacks.
absl::Status CheckFollows(const Reader& store, const std::optional<pb::LogHead>& head);

// Applies all that the log has, and returns its head. It fails as CheckFollows and Replay do.
absl::StatusOr<pb::LogHead> CatchUp(Database& store, EtcdClient& client, SharedLog& log);

// Has the store follow no log, and remember how far it had.
absl::Status Unmark(Database& store);

}  // namespace evenfs::server
