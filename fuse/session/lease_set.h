#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/base/lease_units.h"
#include "common/base/wakeup.h"
#include "fuse/journal/backlog.h"
#include "proto/mount.pb.h"

namespace evenfs::fuse {

// The leases that a mount holds, under which it may trust its caches and change inodes without
// asking. A lease that is recalled is given up once no operation uses it, the kernel's cache has
// run out, and the changes under it have been committed. Thread-safe.
class LeaseSet {
 private:
  struct Held;

 public:
  struct Need {
    LeaseUnit unit{};
    bool exclusive = false;
  };

  // Keeps one lease from being given up.
  class Use {
   public:
    Use(LeaseUnit unit, std::shared_ptr<Held> held);
    Use(Use&&) = default;
    Use& operator=(Use&&) = delete;
    ~Use();

    bool Covers(Need need) const;
    // What was read at this commit or later is still right.
    uint64_t floor() const { return floor_; }

   private:
    LeaseUnit unit_;
    bool exclusive_;
    uint64_t floor_;
    std::shared_ptr<Held> held_;
  };

  // Starts with a claim to what the backlog changes. `renewal_due` is signalled when there is a
  // wish to send. `forget` must empty the caches.
  LeaseSet(Backlog& backlog, Wakeup& renewal_due, std::function<void()> forget);

  // Nothing, unless the lease is at hand.
  std::optional<Use> TryUse(Need need);
  // Gets all of them at once. The caller must have no other uses, or mounts could deadlock.
  absl::StatusOr<std::vector<Use>> Await(std::vector<Need> needs, const Deadline& deadline);

  // For how long the kernel may keep what it is about to be told of an inode, or of its entries.
  absl::Duration LendToKernel(InodeId inode);
  // Whether no other mount can have changed anything since this one started.
  bool undisturbed() const;

  // The rest is for the one thread that renews the session.

  // Gives up what can be. Says whether the server should hear of something now.
  bool Tend();
  // Whether Tend has something to wait for.
  bool IsBusy() const;
  void Describe(pb::RenewSessionRequest& request);
  void Accept(const absl::StatusOr<pb::RenewSessionResponse>& response, absl::Time sent);

 private:
  enum class Recall : uint8_t { kNone, kShare, kGiveUp };
  struct Held {
    bool exclusive = false;
    uint64_t floor = 0;
    std::atomic<size_t> users = 0;
    Recall recall = Recall::kNone;
    bool closed = false;  // To new uses, because of the recall.
    absl::Time granted;
    absl::Time last_used;
    absl::Time kernel_until;
  };
  struct Waiter {
    uint64_t ticket = 0;
    std::vector<Need> needs;
    std::vector<Use> uses;
  };

  using Map = absl::flat_hash_map<LeaseUnit, std::shared_ptr<Held>>;

  Map::iterator Find(LeaseUnit unit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::optional<Use> TryUseLocked(Need need) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Serve(Waiter& waiter) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Add(LeaseUnit unit, bool exclusive, uint64_t floor) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void ClaimChangedUnits(uint64_t floor) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool IsChanged(LeaseUnit unit) const;
  // Says whether the lease has been given up or shared.
  bool TendRecalled(LeaseUnit unit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool WantsToMerge() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  bool TendLapse() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void DropIdle() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Backlog& backlog_;
  Wakeup& renewal_due_;
  const std::function<void()> forget_;

  mutable absl::Mutex mutex_;
  absl::CondVar served_;
  Map held_ ABSL_GUARDED_BY(mutex_);
  std::vector<LeaseUnit> recalled_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<Held>> lost_ ABSL_GUARDED_BY(mutex_);  // That may still be in use.
  // Units that others have lately wanted. The kernel caches nothing of them, so recalls are quick.
  absl::flat_hash_map<LeaseUnit, absl::Time> contended_until_ ABSL_GUARDED_BY(mutex_);
  std::list<Waiter> waiters_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_ticket_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time valid_until_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
  uint64_t lapse_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t recovered_lapse_ ABSL_GUARDED_BY(mutex_) = 0;
  bool asked_to_merge_ ABSL_GUARDED_BY(mutex_) = false;
  bool disturbed_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Status problem_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
