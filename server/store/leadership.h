#pragma once

#include <string_view>

#include "proto/admin.pb.h"
#include "server/store/database.h"

namespace evenfs::server {

// The right to change a volume that is replicated on several servers. Thread-safe, except that
// calls of Commit must not overlap.
class Leadership {
 public:
  virtual ~Leadership() = default;

  // Returns OK only if no other server can have been elected yet. A failure is permanent.
  virtual absl::Status Check() const = 0;

  // Appends the record to the servers' shared log, and then applies it to `store`. `packed` is the
  // same record as a serialised PackedRecord. The leadership ends unless it is certain that both
  // have the record or that neither has.
  virtual absl::Status Commit(const pb::CommitRecord& record, std::string_view packed,
                              Database& store) = 0;

  // Adds the list of servers to `status`.
  virtual absl::Status Describe(pb::GetStatusResponse& status) const = 0;
  // Adds the problems that were last found with the servers or the shared log. Never blocks.
  virtual void ListProblems(pb::GetStatusResponse& status) const = 0;
};

}  // namespace evenfs::server
