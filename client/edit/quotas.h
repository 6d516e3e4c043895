#pragma once

#include <map>

#include "fuse/journal/backlog.h"
#include "client/session/server_link.h"

namespace evenfs::fuse {

struct Usage {
  uint64_t bytes = 0;
  uint64_t files = 0;
};

struct Growth {
  InodeId realm{};
  Usage usage;
};

// Keeps a mount within the quotas of directories. To what the server has counted it adds what the
// backlog makes grow. What that makes shrink counts once it is committed. Thread-safe.
class Quotas {
 public:
  Quotas(ServerLink& server, pb::Session session, const Backlog& backlog)
      : server_(server), session_(std::move(session)), backlog_(backlog) {}

  // The realm and those around it, with what they hold. It asks the server, unless it knows of a
  // commit no earlier than `floor`, and of this very second.
  absl::StatusOr<std::vector<pb::Realm>> Find(InodeId realm, uint64_t floor,
                                              const Deadline& deadline);
  absl::StatusOr<bool> Allows(const Growth& growth, uint64_t floor, const Deadline& deadline);

  // For growth that has been allowed, and is the last thing in the backlog.
  void Count(const Growth& growth);
  // Has the next question go to the server.
  void Expire();

 private:
  struct Answer {
    std::vector<InodeId> realms;
    uint64_t commit = 0;
    absl::Time asked = absl::InfinitePast();
  };

  void Accept(InodeId realm, const pb::GetQuotaResponse& response, absl::Time asked)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  ServerLink& server_;
  const pb::Session session_;
  const Backlog& backlog_;
  absl::Mutex mutex_;
  absl::flat_hash_map<InodeId, Answer> answers_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<InodeId, pb::Realm> realms_ ABSL_GUARDED_BY(mutex_);  // With the backlog.
  std::map<uint64_t, absl::flat_hash_map<InodeId, Usage>> by_batch_ ABSL_GUARDED_BY(mutex_);
  uint64_t counted_batch_ ABSL_GUARDED_BY(mutex_) = 0;  // By the server, in its latest answer.
};

}  // namespace evenfs::fuse
