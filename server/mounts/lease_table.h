#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"
#include "common/base/deadline.h"
#include "common/base/lease_units.h"
#include "proto/mount.pb.h"
#include "server/sessions/renewal_notifier.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Which mount may cache which inodes, and which may change them. Thread-safe.
//
// A wish is granted whole, after the earlier ones that it clashes with, so mounts cannot starve
// each other. Only the fact that a mount has leases is stored. After a restart it counts as having
// them all, until it says which or its term ends.
class LeaseTable {
 public:
  using Clock = std::function<absl::Time()>;

  static absl::StatusOr<std::unique_ptr<LeaseTable>> Open(Metadata& metadata, Doorbell& doorbell,
                                                          Clock clock = MonotonicNow);

  // Never waits for another mount. Fills in what the response says about leases.
  absl::Status Renew(const pb::RenewSessionRequest& request, pb::RenewSessionResponse& response);

  // Runs `commit`, and tells it whether the mount may change `units`. If so, no other mount is
  // granted any of them before it returns.
  absl::Status Fence(const std::string& mount, const std::vector<LeaseUnit>& units,
                     const std::function<absl::Status(bool allowed)>& commit);

  // Takes the unit from the mounts, as one of them would, for `change` to commit to.
  absl::Status Seize(LeaseUnit unit, const std::function<bool()>& cancelled,
                     const std::function<absl::Status()>& change);

 private:
  // Whether each unit's lease is exclusive.
  using Leases = absl::flat_hash_map<LeaseUnit, bool>;

  struct Wish {
    uint64_t order = 0;
    Leases leases;
    bool announced = false;
  };
  struct Member {
    Leases held;
    std::vector<const Leases*> committing;
    std::map<uint64_t, Wish> wishes;             // By ticket.
    bool has_leases = false;                     // As stored.
    uint64_t open_lapse = 0;                     // As stored.
    std::pair<uint64_t, uint64_t> last_request;  // Its session, and its place in that.
    absl::Time expiry;
  };

  LeaseTable(Metadata& metadata, Doorbell& doorbell, Clock clock);

  absl::Status TakeClaims(const pb::RenewSessionRequest& request, Member& member,
                          pb::RenewSessionResponse& response) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void TakeWishes(const pb::RenewSessionRequest& request, Member& member)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Expire(const std::string& mount, Member& member)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status ExpireSilentMounts() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool IsNext(const Member& wisher, const Wish& wish) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  // Rings the mounts that are in the way.
  bool IsFree(const Member& wisher, Wish& wish) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status GrantWishes(const std::string& mount, Member& member,
                           pb::RenewSessionResponse& response)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void ListRecalls(const Member& member, pb::RenewSessionResponse& response) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void NoteChanged(const Leases& units) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void RingWishers(const Member& except) ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  Doorbell& doorbell_;
  const Clock clock_;
  mutable absl::Mutex mutex_;
  std::map<std::string, Member> members_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_order_ ABSL_GUARDED_BY(mutex_) = 0;
  // By a unit's remainder: a commit after which it has not changed.
  std::vector<uint64_t> changed_at_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
