// Leases decide which mounts may cache an inode (a shared lease), and which one may change it (an
// exclusive lease). client/session/lease_set.h describes the mount's side. Each renewal lists all
// that the mount holds and requests, and the response brings grants and recalls.
//
// Two mounts never hold conflicting leases, for these reasons:
// - A request is granted only if it clashes with nothing that another mount holds or is committing
//   under. A recall takes nothing away: the lease is held until a renewal omits it.
// - A silent mount loses its leases kTerm after its last renewal arrived. It trusts them for a
//   shorter time, counted from when it sent that renewal, so it has stopped using them by then. If
//   it returns and claims them, it is told that they are lost. That opens a "lease expiry", during
//   which its batches are merged.
// - A commit can arrive arbitrarily late, so Fence checks its leases again on the server, and keeps
//   them from expiring or being granted elsewhere until the commit has ended.
// - The store records that a mount has leases, before its first grant, but not which ones. After a
//   restart each such mount is assumed to hold the whole volume, which blocks all grants to others
//   until it has listed its leases or a full term has passed. It cannot commit until it renews.
//
// That record is deferred if the metadata disk takes no writes (metadata.h), and a restart can then
// lose it. The mount may answer from a stale cache until it next renews or its leases run out, but
// Fence still refuses its commits.
//
// No mount starves. A request is granted whole, and only after the earlier requests that it clashes
// with, so later arrivals cannot keep overtaking it. Every mount in its way is recalled, and either
// yields or expires. The exception is a mount that keeps renewing but is slow to commit its
// changes. A request that such a mount holds up loses its precedence for that time, so that it does
// not block everyone behind it. A mount that waits to read is told, and can use the last committed
// state.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"
#include "common/base/deadline.h"
#include "common/base/lease_units.h"
#include "proto/mount.pb.h"
#include "server/sessions/renewal_notifier.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Grants and recalls the leases of all mounts. Thread-safe.
class LeaseTable {
 public:
  using Clock = std::function<absl::Time()>;

  // How long leases last after a renewal. This is longer than a mount trusts them, to allow for
  // clocks that drift.
  static constexpr absl::Duration kTerm = absl::Seconds(12);

  static absl::StatusOr<std::unique_ptr<LeaseTable>> Open(Metadata& metadata,
                                                          RenewalNotifier& notifier,
                                                          Clock clock = MonotonicNow);

  // Handles a renewal, and fills in the response's fields about leases. Never waits for another
  // mount.
  absl::Status Renew(const pb::RenewSessionRequest& request, pb::RenewSessionResponse& response);

  // Runs `commit`, and tells it whether the mount has the `needed` leases. If so, no other mount is
  // granted any of them before it returns.
  absl::Status Fence(const std::string& mount, const Leases& needed,
                     const std::function<absl::Status(bool allowed)>& commit);

  // Recalls the unit from all mounts, and runs `change` while the server itself holds an exclusive
  // lease on it. Fails if a mount does not yield within 30 seconds.
  absl::Status RunExclusively(LeaseUnit unit, const std::function<bool()>& cancelled,
                              const std::function<absl::Status()>& change);

  // Returns, by mount, the units in which it may change inodes. Mounts with none are left out.
  std::map<std::string, std::vector<LeaseUnit>> ListWriters() const;

  // Waits for the mount's term to end, takes its leases away, and runs `change` before the mount
  // can renew. Returns false, and does neither, if the mount is heard from first.
  absl::StatusOr<bool> Evict(const std::string& mount, const std::function<bool()>& cancelled,
                             const std::function<absl::Status()>& change);

 private:
  // How late a mount is in yielding the leases that others have requested.
  enum class Delay : uint8_t { kNone, kOverdue, kStalled };

  struct LeaseRequest {
    uint64_t order = 0;
    Leases leases;
    // When each mount in the way was first recalled.
    std::map<std::string, absl::Time> recalled_at;
  };
  struct MountState {
    bool IsInTheWayOf(const LeaseRequest& pending) const;

    Leases held;
    std::vector<const Leases*> committing;
    std::map<uint64_t, LeaseRequest> lease_requests;  // By request id.
    bool has_leases = false;                          // Mirrors the mount's record.
    // The number of the open lease expiry, or 0. Mirrors the mount's record.
    uint64_t open_expiry = 0;
    // The mount has not renewed since the server started or its leases ended, so its record may
    // still say that it has expired.
    bool away = true;
    Delay delay = Delay::kNone;  // Judged from the backlog that the mount reports.
    // The session id and sequence number of the latest renewal.
    std::pair<uint64_t, uint64_t> last_request;
    absl::Time expiry;
  };
  using Delays = std::map<std::string, Delay>;  // By mount. Mounts with no delay are left out.

  LeaseTable(Metadata& metadata, RenewalNotifier& notifier, Clock clock);

  // Makes sure that a restarted server would wait for the mount.
  absl::Status RecordLeases(const std::string& mount, MountState& state)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Drops from `unrecorded_` the mounts whose leases have ended, or have been stored after all.
  void TrimUnrecorded() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void SaveUnrecorded() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  absl::Status TakeClaims(const pb::RenewSessionRequest& request, MountState& state,
                          pb::RenewSessionResponse& response) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool IsClaimedByAnother(const MountState& state, const Leases& claimed) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void TakeLeaseRequests(const pb::RenewSessionRequest& request, MountState& state)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Takes all the mount's leases away. `silent` is true if the mount did not give them up itself.
  absl::Status Expire(const std::string& mount, MountState& state, bool silent)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status ExpireSilentMounts() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Delays MeasureDelays() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  bool IsHeldUp(const MountState& requester, const LeaseRequest& pending,
                const Delays& delays) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  bool IsNext(const MountState& requester, const LeaseRequest& pending, const Delays& delays) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  // Whether no other mount is in the way of the request. Notifies each one that is, once, so that
  // it renews and receives the recall.
  bool IsFree(const MountState& requester, LeaseRequest& pending)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Adds to `wanted` the other inodes of the unit that no other mount needs.
  Rights Widen(const MountState& requester, LeaseUnit unit, Rights wanted) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  absl::Status GrantLeaseRequests(const std::string& mount, MountState& state, const Delays& delays,
                                  pb::RenewSessionResponse& response)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void ListRecalls(const MountState& state, const Delays& delays,
                   pb::RenewSessionResponse& response) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void ListWithheld(const MountState& state, const Delays& delays,
                    pb::RenewSessionResponse& response) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  uint64_t ChangedAt(LeaseUnit unit) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void NoteChanged(const Leases& units) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void NotifyRequesters(const MountState& except) ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  RenewalNotifier& notifier_;
  const Clock clock_;
  const absl::Time opened_ = clock_();
  mutable absl::Mutex mutex_;
  std::map<std::string, MountState> mounts_ ABSL_GUARDED_BY(mutex_);
  // The mounts that got leases while the store took no writes (see unrecorded_leases.h).
  std::set<std::string> unrecorded_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_order_ ABSL_GUARDED_BY(mutex_) = 0;
  // For each unit, a commit since which it has not changed. Indexed by the unit modulo the vector's
  // size, so units may share a slot, which only makes mounts drop more of their caches.
  std::vector<uint64_t> changed_at_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
