#include "fuse/session/lease_keeper.h"

#include <spdlog/spdlog.h>

#include "common/base/thread_pool.h"

namespace evenfs::fuse {
namespace {

using Request = pb::RenewLeaseRequest;

constexpr absl::Duration kRenewInterval = absl::Seconds(1);
constexpr absl::Duration kCallTimeout = absl::Seconds(10);
constexpr absl::Duration kLeaveTimeout = absl::Seconds(2);
constexpr absl::Duration kRetryInterval = absl::Milliseconds(100);
constexpr absl::Duration kDrainPoll = absl::Milliseconds(5);
constexpr absl::Duration kKernelCacheTime = absl::Seconds(1);
// A mount gets this much done before it yields, or busy mounts would do little but hand over.
constexpr absl::Duration kShortestTenure = absl::Milliseconds(250);

}  // namespace

LeaseKeeper::LeaseKeeper(ServerLink& server, pb::Session session, Backlog& backlog,
                         std::function<void()> forget)
    : server_(server),
      session_(std::move(session)),
      backlog_(backlog),
      forget_(std::move(forget)),
      thread_([this] { Run(); }) {}

LeaseKeeper::~LeaseKeeper() {
  {
    const absl::MutexLock lock(&mutex_);
    stopping_ = true;
    changed_.SignalAll();
  }
  thread_.join();
  if (!backlog_.empty()) return;
  LogIfError(Renew(Request::INTENT_LEAVE, Deadline(kLeaveTimeout)), "cannot give the lease back");
}

bool LeaseKeeper::IsAdmitting() const {
  const absl::Time now = absl::Now();
  return held_ && now < valid_until_ && (!recalled_ || now < granted_ + kShortestTenure);
}

absl::StatusOr<LeaseKeeper::Hold> LeaseKeeper::Enter(const Deadline& deadline) {
  const absl::MutexLock lock(&mutex_);
  if (!IsAdmitting()) {
    ++waiters_;
    changed_.SignalAll();
    absl::Status status;
    while (!IsAdmitting() && (status = deadline.Check()).ok()) {
      changed_.WaitWithTimeout(&mutex_, Deadline::kPollInterval);
    }
    --waiters_;
    if (absl::IsDeadlineExceeded(status)) {
      return problem_.ok() ? absl::AbortedError("another mount does not hand the lease over")
                           : problem_;
    }
    RETURN_IF_ERROR(status);
  }
  ++holds_;
  return Hold(this);
}

void LeaseKeeper::Release::operator()(LeaseKeeper* keeper) const {
  const absl::MutexLock lock(&keeper->mutex_);
  --keeper->holds_;
}

absl::Duration LeaseKeeper::cache_time() const {
  const absl::MutexLock lock(&mutex_);
  if (shared_ || !held_) return absl::ZeroDuration();
  return std::clamp(valid_until_ - absl::Now(), absl::ZeroDuration(), kKernelCacheTime);
}

bool LeaseKeeper::undisturbed() const {
  const absl::MutexLock lock(&mutex_);
  return undisturbed_;
}

void LeaseKeeper::Run() {
  NameThread("lease");
  const auto stopping = [this] { return stopping_.load(); };
  while (!stopping_) {
    const absl::Status status = Renew(AwaitIntent(), Deadline(kCallTimeout, stopping));
    const absl::MutexLock lock(&mutex_);
    if (stopping_) return;
    if (problem_.ok()) LogIfError(status, "cannot renew the lease, and will keep trying");
    if (!problem_.ok() && status.ok()) spdlog::info("reached the metadata server again");
    problem_ = status;
    if (!status.ok()) changed_.WaitWithTimeout(&mutex_, kRetryInterval);
  }
}

LeaseKeeper::Intent LeaseKeeper::AwaitIntent() {
  const absl::MutexLock lock(&mutex_);
  const absl::Time due = absl::Now() + kRenewInterval;
  while (!stopping_ && absl::Now() < due) {
    if (!held_ && (waiters_ > 0 || !backlog_.empty())) return Request::INTENT_ACQUIRE;
    if (held_ && !recalled_) break;
    if (held_ && !IsAdmitting() && holds_ == 0) {
      backlog_.Seal();
      if (backlog_.empty() && absl::Now() >= kernel_cached_until_) {
        held_ = false;
        break;
      }
    }
    changed_.WaitWithDeadline(&mutex_, held_ ? absl::Now() + kDrainPoll : due);
  }
  return held_ ? Request::INTENT_KEEP : Request::INTENT_IDLE;
}

absl::Status LeaseKeeper::Renew(Intent intent, const Deadline& deadline) {
  Request request;
  *request.mutable_session() = session_;
  request.set_intent(intent);
  request.set_wait_ms(static_cast<uint32_t>(absl::ToInt64Milliseconds(kRenewInterval)));
  const absl::Time sent = absl::Now();
  ASSIGN_OR_RETURN(const auto response, server_.Call<pb::RenewLeaseResponse>(request, deadline));

  const absl::MutexLock lock(&mutex_);
  if (response.held() && response.handovers() != handovers_) {
    forget_();
    undisturbed_ = handovers_ == 0;
    handovers_ = response.handovers();
  }
  if (response.held() && !held_) granted_ = absl::Now();
  if (held_ && !shared_) kernel_cached_until_ = absl::Now() + kKernelCacheTime;
  held_ = response.held();
  recalled_ = response.recalled();
  shared_ = response.other_mounts() || recalled_;
  valid_until_ = sent + absl::Milliseconds(response.valid_ms());
  changed_.SignalAll();
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
