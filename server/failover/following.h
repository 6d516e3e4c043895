// Attaches a store to a log in etcd, checks that the two still match, and detaches it again. A
// store follows the log whose id is in its log mark (keys::kLogMark).
#pragma once

#include "common/io/data_directory.h"
#include "common/io/disk.h"
#include "server/failover/etcd/shared_log.h"

namespace evenfs::server {

// Whether the store follows no log, or CreateLog was interrupted.
absl::StatusOr<bool> NeedsNewLog(const Reader& store);

// Creates a log that starts at the store's last commit. If etcd has another log, this fails and
// leaves the store as it was.
absl::Status CreateLog(Database& store, SharedLog& log);

// Fails with LeftBehindError if the store must be replaced by the leader's. Fails with
// FailedPrecondition, and says what to do, if the store may have commits that the log lacks.
absl::Status CheckFollows(const Reader& store, const std::optional<pb::LogHead>& head);

// Applies all that the log has, and returns its head. It first makes the store's `directory`
// require the log's features. It fails as CheckFollows and Replay do.
absl::StatusOr<pb::LogHead> CatchUp(DataDirectory& directory, Database& store, EtcdClient& client,
                                    SharedLog& log);

// Detaches the store from its log, and records the commit at which it left.
absl::Status DetachFromLog(Database& store);

}  // namespace evenfs::server
