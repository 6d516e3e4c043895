#pragma once

#include <map>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "client/session/server_link.h"

namespace evenfs::client {

struct Usage {
  uint64_t bytes = 0;
  uint64_t files = 0;
};

struct Growth {
  InodeId quota_root{};
  Usage usage;
};

// Enforces directory quotas in a mount. Usage is the server's count plus the growth in the backlog.
// Space that the backlog frees counts only after it is committed. Thread-safe.
class Quotas {
 public:
  Quotas(ServerLink& server, pb::Session session) : server_(server), session_(std::move(session)) {}

  // Returns `quota_root` and the quota roots that enclose it, with their usage. Asks the server,
  // unless the cached answer is at most a second old and was read at commit `floor` or later.
  absl::StatusOr<std::vector<pb::QuotaRoot>> Find(InodeId quota_root, uint64_t floor,
                                                  const Deadline& deadline);
  absl::StatusOr<bool> Allows(const Growth& growth, uint64_t floor, const Deadline& deadline);

  // Counts growth that Allows has just permitted, until the server has committed `batch`.
  void Count(const Growth& growth, uint64_t batch);
  // Makes the next query ask the server.
  void Expire();

 private:
  struct Answer {
    std::vector<InodeId> quota_roots;
    uint64_t commit = 0;
    absl::Time asked = absl::InfinitePast();
  };

  void Accept(InodeId quota_root, const pb::GetQuotaResponse& response, absl::Time asked)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  ServerLink& server_;
  const pb::Session session_;
  absl::Mutex mutex_;
  absl::flat_hash_map<InodeId, Answer> answers_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<InodeId, pb::QuotaRoot> quota_roots_
      ABSL_GUARDED_BY(mutex_);  // The usage in these includes the backlog's growth.
  std::map<uint64_t, absl::flat_hash_map<InodeId, Usage>> by_batch_ ABSL_GUARDED_BY(mutex_);
  // The last batch that the server's latest answer includes.
  uint64_t counted_batch_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::client
