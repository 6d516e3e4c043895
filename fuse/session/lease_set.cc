#include "fuse/session/lease_set.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/base/clock.h"
#include "common/base/status.h"

namespace evenfs::fuse {
namespace {

constexpr absl::Duration kKernelCacheTime = absl::Seconds(1);
// The kernel starts counting when the reply reaches it.
constexpr absl::Duration kKernelDelay = absl::Milliseconds(100);
constexpr absl::Duration kContentionMemory = absl::Seconds(5);
// A busy mount gets this much done before it yields, or two would do little but hand over.
constexpr absl::Duration kTenure = absl::Milliseconds(200);
// A commit that was refused is tried again within this.
constexpr absl::Duration kMergeTenure = absl::Seconds(2);
constexpr absl::Duration kBusyGap = absl::Milliseconds(3);
// Every renewal lists all the leases, so idle ones are dropped once there are many.
constexpr size_t kManyLeases = 512;
constexpr absl::Duration kIdleLease = absl::Seconds(2);
constexpr uint64_t kLapseTicket = 0;

void ListLease(google::protobuf::RepeatedPtrField<pb::Lease>& list, LeaseSet::Need need) {
  pb::Lease& lease = *list.Add();
  lease.set_unit(Raw(need.unit));
  lease.set_exclusive(need.exclusive);
}

}  // namespace

LeaseSet::Use::Use(LeaseUnit unit, std::shared_ptr<Held> held)
    : unit_(unit), exclusive_(held->exclusive), floor_(held->floor), held_(std::move(held)) {
  ++held_->users;
}

LeaseSet::Use::~Use() {
  if (held_ != nullptr) --held_->users;
}

bool LeaseSet::Use::Covers(Need need) const {
  return unit_ == kWholeVolume || (unit_ == need.unit && (exclusive_ || !need.exclusive));
}

LeaseSet::LeaseSet(Backlog& backlog, Wakeup& renewal_due, std::function<void()> forget)
    : backlog_(backlog), renewal_due_(renewal_due), forget_(std::move(forget)) {
  ClaimChangedUnits(0);
}

void LeaseSet::Add(LeaseUnit unit, bool exclusive, uint64_t floor) {
  std::shared_ptr<Held>& held = held_[unit];
  if (held == nullptr) {
    held = std::make_shared<Held>();
    held->floor = floor;
  }
  held->exclusive = held->exclusive || exclusive;
  held->closed = false;
  held->granted = held->last_used = MonotonicNow();
}

void LeaseSet::ClaimChangedUnits(uint64_t floor) {
  for (const LeaseUnit unit :
       backlog_.Ask([](const Overlay& overlay) { return overlay.Units(); })) {
    Add(unit, true, floor);
  }
}

bool LeaseSet::IsChanged(LeaseUnit unit) const {
  return backlog_.Ask([&](const Overlay& overlay) { return overlay.Touches(unit); });
}

LeaseSet::Map::iterator LeaseSet::Find(LeaseUnit unit) {
  const auto whole = held_.find(kWholeVolume);
  return whole != held_.end() ? whole : held_.find(unit);
}

std::optional<LeaseSet::Use> LeaseSet::TryUseLocked(Need need) {
  const absl::Time now = MonotonicNow();
  const auto found = Find(need.unit);
  if (found == held_.end() || now >= valid_until_ || lapse_ != 0) return std::nullopt;
  Held& held = *found->second;
  if (held.closed || (need.exclusive && !held.exclusive)) return std::nullopt;
  held.last_used = now;
  return Use(found->first, found->second);
}

std::optional<LeaseSet::Use> LeaseSet::TryUse(Need need) {
  const absl::MutexLock lock(&mutex_);
  return TryUseLocked(need);
}

void LeaseSet::Serve(Waiter& waiter) {
  if (!waiter.uses.empty()) return;
  for (const Need need : waiter.needs) {
    std::optional<Use> use = TryUseLocked(need);
    if (!use) return waiter.uses.clear();
    waiter.uses.push_back(*std::move(use));
  }
  served_.SignalAll();
}

absl::StatusOr<std::vector<LeaseSet::Use>> LeaseSet::Await(std::vector<Need> needs,
                                                           const Deadline& deadline) {
  const absl::MutexLock lock(&mutex_);
  const auto waiter = waiters_.insert(waiters_.end(), {++last_ticket_, std::move(needs)});
  Serve(*waiter);
  if (waiter->uses.empty()) renewal_due_.Signal();
  absl::Status status;
  while (waiter->uses.empty() && (status = deadline.Check()).ok()) {
    status = problem_;
    if (absl::IsUnauthenticated(status)) break;
    served_.WaitWithTimeout(&mutex_, Deadline::kPollInterval);
  }
  std::vector<Use> uses = std::move(waiter->uses);
  waiters_.erase(waiter);
  if (!uses.empty()) return uses;
  if (!absl::IsDeadlineExceeded(status)) return status;
  RETURN_IF_ERROR(problem_);
  if (lapse_ != 0) RETURN_IF_ERROR(Annotate(backlog_.problem(), "cannot commit an old journal"));
  return absl::InternalError(
      "another mount does not hand a lease over; 'evenfs status' shows whether it can commit");
}

absl::Duration LeaseSet::LendToKernel(InodeId inode) {
  const absl::MutexLock lock(&mutex_);
  const absl::Time now = MonotonicNow();
  const auto found = Find(UnitOf(inode));
  if (found == held_.end() || found->second->recall != Recall::kNone) return absl::ZeroDuration();
  const auto contended = contended_until_.find(found->first);
  if (contended != contended_until_.end() && now < contended->second) return absl::ZeroDuration();
  found->second->kernel_until = now + kKernelCacheTime + kKernelDelay;
  return std::clamp(valid_until_ - now, absl::ZeroDuration(), kKernelCacheTime);
}

bool LeaseSet::undisturbed() const {
  const absl::MutexLock lock(&mutex_);
  return !disturbed_ && held_.contains(kWholeVolume);
}

bool LeaseSet::IsBusy() const {
  const absl::MutexLock lock(&mutex_);
  return !recalled_.empty() || lapse_ != recovered_lapse_;
}

bool LeaseSet::Tend() {
  const absl::MutexLock lock(&mutex_);
  bool news = TendLapse();
  // The whole volume's lease goes first, for changes under it may be in any unit.
  std::erase_if(recalled_, [&](LeaseUnit unit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (unit != kWholeVolume && held_.contains(kWholeVolume)) return false;
    const bool done = TendRecalled(unit);
    news = news || done;
    return done;
  });
  return news;
}

bool LeaseSet::TendRecalled(LeaseUnit unit) {
  const std::shared_ptr<Held> held = held_.at(unit);
  const absl::Time now = MonotonicNow();
  if (held->recall == Recall::kGiveUp && now < held->kernel_until) return false;
  const bool in_demand = held->users > 0 || now < held->last_used + kBusyGap;
  if (in_demand && now < held->granted + kTenure) return false;
  // In a lapse no lease guards the backlog. Merging needs the whole volume's, one batch at a time.
  const bool merging = lapse_ != recovered_lapse_;
  if (merging && unit == kWholeVolume && now < held->granted + kMergeTenure) return false;
  held->closed = true;
  if (held->users > 0) return false;
  if (!merging && unit != kWholeVolume && held->exclusive && IsChanged(unit)) {
    backlog_.Seal();
    return false;
  }
  contended_until_[unit] = now + kContentionMemory;
  disturbed_ = true;
  if (std::exchange(held->recall, Recall::kNone) == Recall::kShare) {
    held->exclusive = held->closed = false;
  } else {
    held_.erase(unit);
  }
  // Nothing need be committed for this: what has been changed stays leased.
  if (unit == kWholeVolume && !merging) ClaimChangedUnits(held->floor);
  return true;
}

// Only a batch that is stored, and has been refused for want of it, asks for the whole volume.
bool LeaseSet::WantsToMerge() const {
  return !held_.contains(kWholeVolume) && absl::IsAborted(backlog_.problem());
}

// The merged batches may have come out otherwise than they went in.
bool LeaseSet::TendLapse() {
  std::erase_if(lost_, [](const std::shared_ptr<Held>& held) { return held->users == 0; });
  if (lapse_ == recovered_lapse_ || !lost_.empty()) return false;
  backlog_.Seal();
  if (!backlog_.empty()) return !asked_to_merge_ && WantsToMerge();
  forget_();
  recovered_lapse_ = lapse_;
  return true;
}

void LeaseSet::DropIdle() {
  const absl::Time now = MonotonicNow();
  absl::erase_if(contended_until_, [&](const auto& entry) { return entry.second < now; });
  if (held_.size() < kManyLeases) return;
  absl::erase_if(held_, [&](const auto& entry) {
    const Held& held = *entry.second;
    return entry.first != kWholeVolume && held.recall == Recall::kNone && held.users == 0 &&
           now > std::max(held.last_used + kIdleLease, held.kernel_until) &&
           !IsChanged(entry.first);
  });
}

void LeaseSet::Describe(pb::RenewSessionRequest& request) {
  const absl::MutexLock lock(&mutex_);
  DropIdle();
  for (const auto& [unit, held] : held_)
    ListLease(*request.mutable_held(), {unit, held->exclusive});
  request.set_recovered_lapse(recovered_lapse_);
  if (lapse_ != recovered_lapse_) {
    asked_to_merge_ = WantsToMerge();
    if (!asked_to_merge_) return;
    pb::RenewSessionRequest::Wish& wish = *request.add_wishes();
    wish.set_ticket(kLapseTicket);
    ListLease(*wish.mutable_leases(), {kWholeVolume, true});
    return;
  }
  for (Waiter& waiter : waiters_) {
    Serve(waiter);
    if (!waiter.uses.empty()) continue;
    pb::RenewSessionRequest::Wish& wish = *request.add_wishes();
    wish.set_ticket(waiter.ticket);
    for (const Need need : waiter.needs) ListLease(*wish.mutable_leases(), need);
  }
}

void LeaseSet::Accept(const absl::StatusOr<pb::RenewSessionResponse>& response, absl::Time sent) {
  const absl::MutexLock lock(&mutex_);
  if (problem_.ok())
    LogIfError(response.status(), "cannot renew the session, and will keep trying");
  if (!problem_.ok() && response.ok()) spdlog::info("reached the metadata server again");
  problem_ = response.status();
  if (absl::IsUnauthenticated(problem_)) valid_until_ = absl::InfinitePast();
  if (!response.ok()) return;

  for (const LeaseUnit unit : std::exchange(recalled_, {})) held_.at(unit)->recall = Recall::kNone;
  if (response->lost()) {
    spdlog::warn("this mount's leases had expired; what it has not committed will be merged");
    for (auto& [unit, held] : std::exchange(held_, {})) lost_.push_back(std::move(held));
    disturbed_ = true;
  }
  if (response->lapse() != lapse_ || response->lost()) {
    recovered_lapse_ = 0;
    renewal_due_.Signal();
  }
  lapse_ = response->lapse();
  valid_until_ = sent + absl::Milliseconds(response->valid_ms());
  for (const pb::Lease& lease : response->granted()) {
    Add(LeaseUnit{lease.unit()}, lease.exclusive(), lease.changed_at());
    disturbed_ = disturbed_ || LeaseUnit{lease.unit()} != kWholeVolume;
  }
  for (const pb::Lease& lease : response->recalled()) {
    const auto found = held_.find(LeaseUnit{lease.unit()});
    if (found == held_.end()) continue;
    found->second->recall = lease.exclusive() ? Recall::kGiveUp : Recall::kShare;
    recalled_.push_back(found->first);
  }
  for (auto& [unit, held] : held_) held->closed = held->closed && held->recall != Recall::kNone;
  for (Waiter& waiter : waiters_) Serve(waiter);
}

}  // namespace evenfs::fuse
