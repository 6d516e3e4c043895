#pragma once

#include <string_view>

#include "proto/admin.pb.h"
#include "server/store/database.h"

namespace evenfs::server {

// The right to change a volume that several servers keep. Thread-safe, but for Commit.
class Leadership {
 public:
  virtual ~Leadership() = default;

  // OK only if no other server can have been elected yet. A failure is for good.
  virtual absl::Status Check() const = 0;

  // Has the other servers' log take the record, of which `packed` is the serialised PackedRecord,
  // and then the store. If it cannot be known that both have or neither has, the leadership ends.
  virtual absl::Status Commit(const pb::CommitRecord& record, std::string_view packed,
                              Database& store) = 0;

  // Lists the servers.
  virtual absl::Status Describe(pb::GetStatusResponse& status) const = 0;
  // Adds what was last found to be wrong with them or their log. It never waits.
  virtual void ListProblems(pb::GetStatusResponse& status) const = 0;
};

}  // namespace evenfs::server
