#pragma once

#include <list>
#include <optional>
#include <vector>

#include "absl/time/time.h"
#include "common/base/lease_units.h"
#include "proto/mount.pb.h"

namespace evenfs::client {

// Keeps lease requests that no operation is waiting for any more, and the server's latest report of
// withheld inodes. An inode is "withheld" while another mount is slow to hand over its lease.
//
// A lookup of such an inode stops waiting and uses the last committed state. Its lease request
// stays here for as long as the inodes are being looked at, so that later lookups need not wait.
// Not thread-safe.
class BackgroundRequests {
 public:
  struct Withheld {
    uint64_t floor = 0;    // Data read at this commit or later is the last committed state.
    bool stalled = false;  // Further waiting is unlikely to help.
    absl::Time asked;      // When the server was asked.
  };

  // Adds a request. Reusing the waiter's `request_id` keeps its place in the server's queue.
  void Add(uint64_t request_id, Leases needs, absl::Time now);
  // Returns the server's report if the inode is withheld. Also keeps the requests for the inode's
  // unit from being dropped as unused.
  std::optional<Withheld> Find(InodeId inode, absl::Time now);
  // Returns the server's report if any of the inodes in `needs` is withheld.
  std::optional<Withheld> Find(const Leases& needs) const;

  void Describe(absl::Time now, pb::RenewSessionRequest& request);
  void Accept(const pb::RenewSessionResponse& response, absl::Time asked);

 private:
  struct LeaseRequest {
    uint64_t request_id = 0;
    Leases needs;
    absl::Time last_used;
  };

  std::list<LeaseRequest> requests_;  // The oldest first.
  absl::flat_hash_map<LeaseUnit, std::vector<std::pair<InodeMask, Withheld>>> withheld_;
};

void ListLeaseRequest(uint64_t request_id, const Leases& needs, pb::RenewSessionRequest& request);

}  // namespace evenfs::client
