// Leases keep the caches of several mounts coherent. A mount may answer from memory for an inode
// only while it holds a shared lease on it, and may change it only under an exclusive lease. A
// lease covers some or all of the inodes in one unit of consecutive numbers, or the whole volume.
//
// All leases belong to the session. Each renewal (session_renewer.h) lists the leases held and
// requested, and its response brings grants and recalls. Renewals carry the full state, so a lost
// one does no harm. The session's validity is counted from when the renewal was sent, so the mount
// stops trusting its leases before the server can give them to another mount.
//
// An operation pins each lease that it relies on with a Use. If it lacks one, it releases all its
// Uses and waits for the whole set. No operation holds one lease while it waits for another, so
// mounts cannot deadlock.
//
// A grant has a "floor": the commit at which the unit last changed. Cached data that was read at
// the floor or later is still valid, so losing and regaining a lease need not empty the caches.
//
// A recalled lease is narrowed to the inodes that the backlog has changed, once no operation uses
// it and, if the other mount wants to write, the kernel's cache of it has expired. The changed
// inodes follow when they are committed. Until then, another mount cannot get the lease on a file
// whose content has uncommitted changes here.
//
// If the mount stays silent for too long, the server lets its leases expire, and other mounts may
// change the same inodes. The server then merges the backlog instead of applying it as it is.
// Operations wait for that (see MayWork), and the caches are emptied afterwards.
#pragma once

#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "client/backlog/backlog.h"
#include "client/session/background_requests.h"
#include "client/session/held_lease.h"
#include "common/base/wakeup.h"

namespace evenfs::client {

// The leases that a mount holds. Thread-safe.
class LeaseSet {
 public:
  using Withheld = BackgroundRequests::Withheld;

  // Says what, other than getting the leases, may end a wait for them.
  enum class Wait : uint8_t {
    kFully,
    kUntilWithheld,  // The server reports that another mount is slow to hand one over.
    kUntilStalled,   // The server reports that further waiting is unlikely to help.
    kToCommit,       // Like kFully, but not blocked by a lease expiry. For committers.
  };

  // Keeps one lease from being narrowed for as long as this object lives.
  class Use {
   public:
    Use(LeaseUnit unit, std::shared_ptr<HeldLease> held);
    Use(Use&&) = default;
    Use& operator=(Use&&) = delete;
    ~Use();

    bool Covers(InodeId inode, bool exclusive) const;
    // Data that was read at this commit or later is still valid.
    uint64_t floor() const { return floor_; }

   private:
    LeaseUnit unit_;
    Rights rights_;
    uint64_t floor_;
    std::shared_ptr<HeldLease> held_;
  };

  // Starts by claiming exclusive leases on the inodes that the backlog changes. Signals
  // `renewal_due` when there is a lease request to send. `forget` must empty the caches.
  LeaseSet(Backlog& backlog, Wakeup& renewal_due, std::function<void()> forget);

  // Returns a Use if the lease is held and usable now. Never waits.
  std::optional<Use> TryUse(InodeId inode, bool exclusive);
  // Waits for all the leases in `needs`, and returns a Use of each. Returns no Uses if `wait` ends
  // the wait early. With empty `needs`, waits for the session to be live. The caller must hold no
  // other Use, or mounts could deadlock.
  absl::StatusOr<std::vector<Use>> Await(Leases needs, Wait wait, const Deadline& deadline);
  // Returns the server's report if another mount is slow to hand the inode over.
  std::optional<Withheld> FindWithheld(InodeId inode);
  // Whether the last renewal is still valid. Reading a snapshot needs only this, and no lease.
  bool IsLive() const;

  // Returns how long the kernel may cache the inode's attributes or its directory entries. The
  // lease is not given up to a writer until that time has passed.
  absl::Duration KernelCacheTimeout(InodeId inode);
  // Whether everything that the kernel has cached since the mount started is still valid. That
  // holds while the mount has only ever had the lease on the whole volume, and has set nothing
  // aside.
  bool kernel_cache_valid() const;
  void NoteDisturbance();
  // Whether the leases have expired, so that the backlog may conflict with what other mounts have
  // committed since.
  bool leases_expired() const;
  bool server_splits_leases() const;

  // Only the thread that renews the session may call the remaining methods.

  // Narrows recalled leases where possible, and finishes the recovery from a lease expiry. Returns
  // true if a renewal should be sent at once.
  bool Maintain();
  // The longest time until the next call of Maintain, and until the next renewal.
  absl::Duration MaintainInterval() const;
  absl::Duration RenewInterval() const;
  void Describe(pb::RenewSessionRequest& request);
  void Accept(const absl::StatusOr<pb::RenewSessionResponse>& response, absl::Time sent);

 private:
  struct Waiter {
    uint64_t request_id = 0;
    Leases needs;
    Wait wait = Wait::kFully;
    absl::Time began;
    bool served = false;
    std::vector<Use> uses;
  };

  using Map = absl::flat_hash_map<LeaseUnit, std::shared_ptr<HeldLease>>;

  Map::iterator Find(LeaseUnit unit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool IsLiveLocked() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  // Whether the recovery from a lease expiry, if any, lets an operation proceed. `changes` says
  // whether the operation modifies anything.
  bool MayWork(bool changes) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  std::optional<Use> TryUseLocked(LeaseUnit unit, const Rights& need, bool to_commit)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Serve(Waiter& waiter) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status CheckWaiting(const Waiter& waiter, const Deadline& deadline) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void Add(LeaseUnit unit, const Rights& rights, uint64_t floor)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Overlay::Touched Touched(LeaseUnit unit) const;
  // Advances the recall of one lease. Returns true if it has narrowed the lease.
  bool MaintainRecalled(LeaseUnit unit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Rights Narrowed(LeaseUnit unit, const HeldLease& held) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  bool MaintainExpiry() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void DropIdle() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void AcceptRecalls(const pb::RenewSessionResponse& response)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Backlog& backlog_;
  Wakeup& renewal_due_;
  const std::function<void()> forget_;

  mutable absl::Mutex mutex_;
  absl::CondVar served_;
  Map held_ ABSL_GUARDED_BY(mutex_);
  std::vector<LeaseUnit> recalled_ ABSL_GUARDED_BY(mutex_);
  // Leases that have expired, and may still be in use.
  std::vector<std::shared_ptr<HeldLease>> lost_ ABSL_GUARDED_BY(mutex_);
  // Units that other mounts have wanted recently. The kernel may not cache their inodes, so that
  // the next recall is quick.
  absl::flat_hash_map<LeaseUnit, absl::Time> contended_until_ ABSL_GUARDED_BY(mutex_);
  std::list<Waiter> waiters_ ABSL_GUARDED_BY(mutex_);
  BackgroundRequests background_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_request_id_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time valid_until_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
  uint64_t lease_expiry_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t recovered_expiry_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time expiry_began_ ABSL_GUARDED_BY(mutex_);
  // After a lease expiry, the files that the backlog changes, until their leases are regained.
  Leases regaining_ ABSL_GUARDED_BY(mutex_);
  bool server_splits_ ABSL_GUARDED_BY(mutex_) = false;
  bool disturbed_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Status problem_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::client
