#pragma once

#include <atomic>

#include "common/crypto/key.h"
#include "proto/failover.pb.h"
#include "server/failover/etcd/client.h"
#include "server/store/database.h"

namespace evenfs::server {

// The latest commits of a volume, in etcd. Thread-safe.
class SharedLog {
 public:
  // Entries are sealed under one of the secrets, if there is any.
  SharedLog(EtcdClient& client, const pb::ServerSecrets& secrets);

  // Nothing if etcd has no log under the prefix.
  static absl::StatusOr<std::optional<pb::LogHead>> ReadHead(EtcdClient& client);

  // Returns the head that etcd then has, which is another if there was one.
  absl::StatusOr<pb::LogHead> Found(const pb::LogHead& head);

  // Adds the commit that takes the log from `before` to `after`, and deletes what only the first
  // keeps. Fails with Aborted if `fence` does not hold. Repeating it has no second effect.
  absl::Status Append(const etcd::Compare& fence, const pb::LogHead& before,
                      const pb::LogHead& after, std::string_view packed);

  // Applies the commits that the store lacks, up to `last`. Fails with OutOfRange if the log no
  // longer has them, and with DataLoss if they do not follow from the store's.
  absl::Status Replay(Database& store, uint64_t last);

  // Fails with the reason if etcd has refused to compact its history when the log was trimmed, and
  // has neither done so by itself since, nor lets this do it now.
  absl::Status CheckCompacted();

  absl::Status Erase(const etcd::Compare& fence);

 private:
  std::string Seal(const pb::LogEntry& entry, uint32_t piece, std::string_view bytes) const;
  absl::StatusOr<std::string> Assemble(const pb::LogEntry& entry);
  absl::Status Compact(int64_t revision);

  EtcdClient& client_;
  std::optional<Key> key_;
  std::atomic<int64_t> refused_revision_ = 0;  // The first that is still to be compacted.
};

}  // namespace evenfs::server
