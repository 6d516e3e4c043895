#pragma once

#include <atomic>

#include "common/crypto/key.h"
#include "common/version/features.h"
#include "proto/failover.pb.h"
#include "server/failover/etcd/client.h"
#include "server/store/database.h"

namespace evenfs::server {

// Sets `features` in `head`. Once that head is stored, servers that lack one of them refuse the
// log.
void RequireInHead(const Features& features, pb::LogHead& head);

// The error for a store that the log cannot bring up to date. Such a store must be replaced by a
// copy of the leader's.
absl::Status LeftBehindError(std::string_view reason);
bool IsLeftBehind(const absl::Status& status);

// The latest commits of a volume, in etcd. Thread-safe.
class SharedLog {
 public:
  // Entries are encrypted under the master key, or else the backup key, if the volume has either.
  SharedLog(EtcdClient& client, const pb::ServerSecrets& secrets);

  // Returns nullopt if etcd has no log under the prefix.
  static absl::StatusOr<std::optional<pb::LogHead>> ReadHead(EtcdClient& client);

  // Creates the log unless one exists. Returns the head that etcd has afterwards.
  absl::StatusOr<pb::LogHead> Create(const pb::LogHead& head);

  // Appends the commit that moves the head from `before` to `after`, and deletes the entries that
  // `after` no longer covers. Fails with Aborted if `fence` does not hold, or the head has moved
  // elsewhere. Idempotent.
  absl::Status Append(const etcd::Compare& fence, const pb::LogHead& before,
                      const pb::LogHead& after, std::string_view packed);

  // Applies the commits that the store lacks, up to `last`. Fails with LeftBehindError if the log
  // no longer has them, and with DataLoss if they do not follow from the store's.
  absl::Status Replay(Database& store, uint64_t last);

  // Succeeds unless etcd refused to compact its history when the log was trimmed. In that case it
  // checks whether etcd has compacted since, tries again if not, and returns any new refusal.
  absl::Status CheckCompacted();

  absl::Status Erase(const etcd::Compare& fence);

 private:
  std::string Encrypt(const pb::LogEntry& entry, uint32_t piece, std::string_view bytes) const;
  absl::StatusOr<std::string> Assemble(const pb::LogEntry& entry);
  absl::Status Compact(int64_t revision);

  EtcdClient& client_;
  std::optional<Key> key_;
  // The first revision whose compaction was refused, or 0.
  std::atomic<int64_t> refused_revision_ = 0;
};

}  // namespace evenfs::server
