#include "client/session/lease_set.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/base/clock.h"
#include "common/base/status.h"

namespace evenfs::client {
namespace {

constexpr absl::Duration kKernelCacheTime = absl::Seconds(1);
// A margin added to that time, because the kernel starts counting only when it gets the reply.
constexpr absl::Duration kKernelDelay = absl::Milliseconds(100);
constexpr absl::Duration kContentionMemory = absl::Seconds(5);
// A lease that is in use is kept for at least this long. Otherwise two busy mounts would spend
// their time handing it back and forth.
constexpr absl::Duration kMinLeaseHoldTime = absl::Milliseconds(200);
constexpr absl::Duration kBusyGap = absl::Milliseconds(3);
// After a recall, a mount blocks its own changes to the recalled inodes for at most kHandOverTime,
// so that it can commit them and hand them over. After that time, or if its backlog is that old, it
// counts as behind. It tries again once in each kHandOverPeriod.
constexpr absl::Duration kHandOverTime = absl::Seconds(10);
constexpr absl::Duration kHandOverPeriod = absl::Seconds(40);
// An operation waits at least this long for a lease, however short its timeout. This outlasts both
// kHandOverTime and the leases of a mount that has died.
constexpr absl::Duration kMinLeaseWait = absl::Seconds(15);
// Every renewal lists all the leases, so idle ones are dropped once there are many.
constexpr size_t kManyLeases = 512;
constexpr absl::Duration kIdleLease = absl::Seconds(2);
constexpr uint64_t kRegainingRequestId = 0;

// Whether a renewal failed because the server refuses the session, so that retrying will not help.
bool EndsSession(const absl::Status& renewal) {
  return absl::IsUnauthenticated(renewal) || absl::IsFailedPrecondition(renewal);
}

}  // namespace

LeaseSet::Use::Use(LeaseUnit unit, std::shared_ptr<HeldLease> held)
    : unit_(unit), rights_(held->rights), floor_(held->floor), held_(std::move(held)) {
  ++held_->users;
}

LeaseSet::Use::~Use() {
  if (held_ != nullptr) --held_->users;
}

bool LeaseSet::Use::Covers(InodeId inode, bool exclusive) const {
  const InodeMask& inodes = exclusive ? rights_.write : rights_.read;
  return unit_ == kWholeVolume || (unit_ == UnitOf(inode) && inodes[Raw(inode) % kInodesInUnit]);
}

LeaseSet::LeaseSet(Backlog& backlog, Wakeup& renewal_due, std::function<void()> forget)
    : backlog_(backlog), renewal_due_(renewal_due), forget_(std::move(forget)) {
  for (const LeaseUnit unit : backlog_.Ask(std::mem_fn(&Overlay::Units)))
    Add(unit, Rights::To(Touched(unit).all(), /*exclusive=*/true), 0);
}

// Adds rights to a lease. If they cover new inodes, the floor is raised, because another mount may
// have changed those inodes since the earlier grant.
void LeaseSet::Add(LeaseUnit unit, const Rights& rights, uint64_t floor) {
  std::shared_ptr<HeldLease>& held = held_[unit];
  if (held == nullptr) held = std::make_shared<HeldLease>();
  if ((rights.read & ~held->rights.read).any()) held->floor = std::max(held->floor, floor);
  held->rights.Add(rights);
  held->draining = false;
  held->granted = held->last_used = MonotonicNow();
}

Overlay::Touched LeaseSet::Touched(LeaseUnit unit) const {
  return backlog_.Ask([&](const Overlay& overlay) { return overlay.Touches(unit); });
}

LeaseSet::Map::iterator LeaseSet::Find(LeaseUnit unit) {
  const auto whole = held_.find(kWholeVolume);
  return whole != held_.end() ? whole : held_.find(unit);
}

bool LeaseSet::IsLiveLocked() const { return MonotonicNow() < valid_until_; }

bool LeaseSet::IsLive() const {
  const absl::MutexLock lock(&mutex_);
  return IsLiveLocked();
}

// A merge may rename files, so operations wait until the backlog has been merged and the server has
// acknowledged that. There are two exceptions. If the merge takes long, reads proceed and show this
// mount's own versions. If the volume is full, all operations proceed, because the user must be
// able to delete files.
bool LeaseSet::MayWork(bool changes) const {
  if (lease_expiry_ == 0) return true;
  if (lease_expiry_ == recovered_expiry_) return false;
  if (absl::IsResourceExhausted(backlog_.problem())) return true;
  return !changes && MonotonicNow() >= expiry_began_ + kHandOverTime;
}

std::optional<LeaseSet::Use> LeaseSet::TryUseLocked(LeaseUnit unit, const Rights& need,
                                                    bool to_commit) {
  const absl::Time now = MonotonicNow();
  const auto found = Find(unit);
  if (found == held_.end() || now >= valid_until_) return std::nullopt;
  HeldLease& held = *found->second;
  const bool open =
      to_commit ? !held.draining : !held.IsClosedTo(need) && MayWork(need.write.any());
  if (!open || !held.rights.Covers(need)) return std::nullopt;
  held.last_used = now;
  return Use(found->first, found->second);
}

std::optional<LeaseSet::Use> LeaseSet::TryUse(InodeId inode, bool exclusive) {
  const absl::MutexLock lock(&mutex_);
  return TryUseLocked(UnitOf(inode), Rights::To(MaskOf(inode), exclusive), /*to_commit=*/false);
}

std::optional<LeaseSet::Withheld> LeaseSet::FindWithheld(InodeId inode) {
  const absl::MutexLock lock(&mutex_);
  if (!IsLiveLocked() || !MayWork(/*changes=*/false)) return std::nullopt;
  return background_.Find(inode, MonotonicNow());
}

void LeaseSet::Serve(Waiter& waiter) {
  if (waiter.served || !IsLiveLocked()) return;
  for (const auto& [unit, rights] : waiter.needs) {
    std::optional<Use> use = TryUseLocked(unit, rights, waiter.wait == Wait::kToCommit);
    if (!use) break;
    waiter.uses.push_back(*std::move(use));
  }
  if (waiter.uses.size() < waiter.needs.size()) {
    waiter.uses.clear();
    if (waiter.wait != Wait::kUntilWithheld && waiter.wait != Wait::kUntilStalled) return;
    const std::optional<Withheld> withheld = background_.Find(waiter.needs);
    if (!withheld || withheld->asked < waiter.began || !MayWork(/*changes=*/false)) return;
    if (waiter.wait == Wait::kUntilStalled && !withheld->stalled) return;
    background_.Add(waiter.request_id, waiter.needs, MonotonicNow());
  }
  waiter.served = true;
  served_.SignalAll();
}

absl::Status LeaseSet::CheckWaiting(const Waiter& waiter, const Deadline& deadline) const {
  if (EndsSession(problem_)) return problem_;
  absl::Status status = deadline.Check();
  if (!absl::IsDeadlineExceeded(status)) return status;
  RETURN_IF_ERROR(problem_);
  if (!IsLiveLocked()) return status;
  if (MonotonicNow() < waiter.began + kMinLeaseWait) return absl::OkStatus();
  // The operation is waiting for the merge. Like every wait for commits, it goes on for as long as
  // the commits do not fail.
  if (waiter.wait != Wait::kToCommit && !MayWork(/*changes=*/waiter.wait == Wait::kFully))
    return Annotate(backlog_.problem(), "cannot commit an old journal");
  return absl::InternalError(
      "another mount has changed the same file, and has not committed that yet; 'evenfs status' "
      "shows how far it has got");
}

absl::StatusOr<std::vector<LeaseSet::Use>> LeaseSet::Await(Leases needs, Wait wait,
                                                           const Deadline& deadline) {
  const absl::MutexLock lock(&mutex_);
  const auto waiter =
      waiters_.insert(waiters_.end(), {++last_request_id_, std::move(needs), wait, MonotonicNow()});
  Serve(*waiter);
  if (!waiter->served) renewal_due_.Signal();
  absl::Status status;
  while (!waiter->served && (status = CheckWaiting(*waiter, deadline)).ok()) {
    served_.WaitWithTimeout(&mutex_, Deadline::kPollInterval);
    Serve(*waiter);
  }
  std::vector<Use> uses = std::move(waiter->uses);
  waiters_.erase(waiter);
  RETURN_IF_ERROR(status);
  return uses;
}

absl::Duration LeaseSet::KernelCacheTimeout(InodeId inode) {
  const absl::MutexLock lock(&mutex_);
  const absl::Time now = MonotonicNow();
  const absl::Duration time =
      std::clamp(valid_until_ - now, absl::ZeroDuration(), kKernelCacheTime);
  if (IsInSnapshot(inode)) return time;
  const auto found = Find(UnitOf(inode));
  if (found == held_.end() || lease_expiry_ != 0) return absl::ZeroDuration();
  HeldLease& held = *found->second;
  const auto contended = contended_until_.find(found->first);
  if (!held.rights.read[Raw(inode) % kInodesInUnit] || !held.recalled.empty() ||
      (contended != contended_until_.end() && now < contended->second)) {
    return absl::ZeroDuration();
  }
  held.kernel_until = now + kKernelCacheTime + kKernelDelay;
  return time;
}

bool LeaseSet::kernel_cache_valid() const {
  const absl::MutexLock lock(&mutex_);
  return !disturbed_ && held_.contains(kWholeVolume);
}

void LeaseSet::NoteDisturbance() {
  const absl::MutexLock lock(&mutex_);
  disturbed_ = true;
}

bool LeaseSet::leases_expired() const {
  const absl::MutexLock lock(&mutex_);
  return lease_expiry_ != 0;
}

bool LeaseSet::server_splits_leases() const {
  const absl::MutexLock lock(&mutex_);
  return server_splits_;
}

// Polls quickly at first, and then more slowly, because a recall or a lease expiry that is not
// resolved within seconds may last for hours.
absl::Duration LeaseSet::MaintainInterval() const {
  const absl::MutexLock lock(&mutex_);
  absl::Time latest = lease_expiry_ != recovered_expiry_ ? expiry_began_ : absl::InfinitePast();
  for (const LeaseUnit unit : recalled_) latest = std::max(latest, held_.at(unit)->recalled_at);
  if (latest == absl::InfinitePast()) return absl::InfiniteDuration();
  return absl::Milliseconds(MonotonicNow() < latest + kHandOverTime ? 2 : 20);
}

// Renews more often while a lookup is waiting, because only the response to a renewal can tell it
// that the lease is being withheld.
absl::Duration LeaseSet::RenewInterval() const {
  const absl::MutexLock lock(&mutex_);
  const bool may_end = std::ranges::count(waiters_, Wait::kUntilWithheld, &Waiter::wait) > 0;
  return may_end ? absl::Milliseconds(200) : absl::Seconds(1);
}

bool LeaseSet::Maintain() {
  const absl::MutexLock lock(&mutex_);
  bool must_renew = MaintainExpiry();
  // The lease on the whole volume is narrowed first, because until then an operation may use it to
  // change any unit.
  std::erase_if(recalled_, [&](LeaseUnit unit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (unit != kWholeVolume && held_.contains(kWholeVolume)) return false;
    const bool done = MaintainRecalled(unit);
    must_renew = must_renew || done;
    return done;
  });
  return must_renew;
}

Rights LeaseSet::Narrowed(LeaseUnit unit, const HeldLease& held) const {
  using enum HeldLease::CommitState;
  if (unit == kWholeVolume) return {};
  const Overlay::Touched touched = Touched(unit);
  const bool leases_expired = lease_expiry_ != recovered_expiry_;
  if (!server_splits_) {
    return touched.all().any() && !leases_expired ? held.rights : held.Narrowed({}, kPrompt);
  }
  if (leases_expired) return held.Narrowed(touched, kLeasesExpired);
  const bool behind = std::max(backlog_.age(), MonotonicNow() - held.recalled_at) >= kHandOverTime;
  return held.Narrowed(touched, behind ? kBehind : kPrompt);
}

bool LeaseSet::MaintainRecalled(LeaseUnit unit) {
  const std::shared_ptr<HeldLease> held = held_.at(unit);
  const absl::Time now = MonotonicNow();
  if (held->recalled.write.any() && now < held->kernel_until) return false;
  const bool in_demand = held->users > 0 || now < held->last_used + kBusyGap;
  if (in_demand && now < held->granted + kMinLeaseHoldTime) return false;
  // The backlog cannot change in this unit while the lease has no users.
  const bool unused = held->users == 0;
  const Rights narrowed = Narrowed(unit, *held);
  const auto conflicting = [&](const Rights& rights) {
    return (rights.write & held->recalled.read) | (rights.read & held->recalled.write);
  };
  const bool may_commit_soon =
      (now - held->recalled_at) % kHandOverPeriod < kHandOverTime && backlog_.age() < kHandOverTime;
  held->frozen = may_commit_soon ? conflicting(narrowed) : InodeMask();
  if (held->frozen.any() && unused) backlog_.Seal(unit);
  held->draining = conflicting(narrowed) != conflicting(held->rights);
  if (!held->draining || !unused) return false;

  contended_until_[unit] = now + kContentionMemory;
  disturbed_ = true;
  held->draining = false;
  held->rights = narrowed;
  if (conflicting(narrowed).none()) held->recalled = {};
  if (narrowed.empty()) held_.erase(unit);
  // Giving up the whole volume needs no commit, because the mount keeps the units that it has
  // changed.
  if (unit == kWholeVolume && (server_splits_ || lease_expiry_ == recovered_expiry_)) {
    for (const LeaseUnit changed : backlog_.Ask(std::mem_fn(&Overlay::Units)))
      Add(changed, Rights::To(AllInodes(), /*exclusive=*/true), held->floor);
  }
  return true;
}

// Finishes the recovery from a lease expiry, once the old leases are unused and the backlog is
// empty. Empties the caches, because the merged result may differ from what the batches said.
bool LeaseSet::MaintainExpiry() {
  std::erase_if(lost_, [](const std::shared_ptr<HeldLease>& held) { return held->users == 0; });
  if (lease_expiry_ == recovered_expiry_ || !lost_.empty()) return false;
  if (!MayWork(/*changes=*/true)) backlog_.Seal(kWholeVolume);
  if (!backlog_.empty()) return false;
  forget_();
  regaining_.clear();
  recovered_expiry_ = lease_expiry_;
  return true;
}

void LeaseSet::DropIdle() {
  const absl::Time now = MonotonicNow();
  absl::erase_if(contended_until_, [&](const auto& entry) { return entry.second < now; });
  if (held_.size() < kManyLeases) return;
  absl::erase_if(held_, [&](const auto& entry) {
    const HeldLease& held = *entry.second;
    return entry.first != kWholeVolume && held.recalled.empty() && held.users == 0 &&
           now > std::max(held.last_used + kIdleLease, held.kernel_until) &&
           Touched(entry.first).all().none();
  });
}

void LeaseSet::Describe(pb::RenewSessionRequest& request) {
  const absl::MutexLock lock(&mutex_);
  DropIdle();
  for (const auto& [unit, held] : held_) ListLease(unit, held->rights, *request.mutable_held());
  request.set_recovered_expiry(recovered_expiry_);
  if (!regaining_.empty()) ListLeaseRequest(kRegainingRequestId, regaining_, request);
  for (Waiter& waiter : waiters_) {
    Serve(waiter);
    const bool changes =
        std::ranges::any_of(waiter.needs, [](const auto& need) { return need.second.write.any(); });
    if (!waiter.served && !waiter.needs.empty() &&
        (waiter.wait == Wait::kToCommit || lease_expiry_ == recovered_expiry_ ||
         MayWork(changes))) {
      ListLeaseRequest(waiter.request_id, waiter.needs, request);
    }
  }
  background_.Describe(MonotonicNow(), request);
}

void LeaseSet::AcceptRecalls(const pb::RenewSessionResponse& response) {
  Leases recalls = ReadLeases(response.recalled());
  recalled_.clear();
  for (auto& [unit, held] : held_) {
    const auto recall = recalls.find(unit);
    if (recall == recalls.end()) {
      held->recalled = {};
      held->draining = false;
      held->frozen.reset();
      continue;
    }
    if (std::exchange(held->recalled, recall->second).empty()) held->recalled_at = MonotonicNow();
    recalled_.push_back(unit);
  }
}

void LeaseSet::Accept(const absl::StatusOr<pb::RenewSessionResponse>& response, absl::Time sent) {
  const absl::MutexLock lock(&mutex_);
  if (problem_.ok())
    LogIfError(response.status(), "cannot renew the session, and will keep trying");
  if (!problem_.ok() && response.ok()) spdlog::info("reached the metadata server again");
  problem_ = response.status();
  if (EndsSession(problem_)) valid_until_ = absl::InfinitePast();
  backlog_.NoteSessionEnd(EndsSession(problem_) ? problem_ : absl::OkStatus());
  if (!response.ok()) return;

  server_splits_ = response->splits_leases();
  if (std::ranges::count(response->granted_request_ids(), kRegainingRequestId) > 0)
    regaining_.clear();
  if (response->lost()) {
    spdlog::warn("this mount's leases had expired; what it has not committed will be merged");
    for (auto& [unit, held] : std::exchange(held_, {})) lost_.push_back(std::move(held));
    disturbed_ = true;
  }
  if (response->lease_expiry() != lease_expiry_ || response->lost()) {
    recovered_expiry_ = 0;
    expiry_began_ = MonotonicNow();
    regaining_.clear();
    for (const LeaseUnit unit : backlog_.Ask(std::mem_fn(&Overlay::Units))) {
      const InodeMask files = Touched(unit).files;
      if (files.any() && server_splits_) regaining_[unit] = Rights::To(files, /*exclusive=*/true);
    }
    renewal_due_.Signal();
  }
  lease_expiry_ = response->lease_expiry();
  valid_until_ = sent + absl::Milliseconds(response->valid_ms());
  for (const pb::Lease& lease : response->granted()) {
    Add(LeaseUnit{lease.unit()}, RightsOf(lease), lease.changed_at());
    disturbed_ = disturbed_ || LeaseUnit{lease.unit()} != kWholeVolume;
  }
  AcceptRecalls(*response);
  background_.Accept(*response, sent);
  for (Waiter& waiter : waiters_) Serve(waiter);
}

}  // namespace evenfs::client
