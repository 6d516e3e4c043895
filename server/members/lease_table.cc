#include "server/members/lease_table.h"

#include <algorithm>

namespace evenfs::server {
namespace {

// The server waits longer than the mount trusts the lease, which allows for clocks that drift.
constexpr uint32_t kTrustedMs = 10'000;
constexpr absl::Duration kTerm = absl::Seconds(12);
constexpr absl::Duration kLongestWait = absl::Seconds(2);
// A mount calls at least every two seconds.
constexpr absl::Duration kSilenceLimit = absl::Seconds(5);

}  // namespace

LeaseTable::LeaseTable(Metadata& metadata, Clock clock)
    : metadata_(metadata), clock_(std::move(clock)), expiry_(clock_() + kTerm) {
  const pb::Ledger ledger = metadata.ledger();
  if (!ledger.lease_released()) holder_ = ledger.lease_holder();
}

absl::Status LeaseTable::Renew(const pb::RenewLeaseRequest& request,
                               pb::RenewLeaseResponse& response) {
  const std::string& mount = request.session().mount();
  const absl::Duration wait = std::min(absl::Milliseconds(request.wait_ms()), kLongestWait);
  const absl::MutexLock lock(&mutex_);
  last_seen_[mount] = clock_();
  ForgetSilentMounts();
  if (request.intent() == pb::RenewLeaseRequest::INTENT_ACQUIRE) {
    RETURN_IF_ERROR(Acquire(mount, wait));
  } else if (request.intent() != pb::RenewLeaseRequest::INTENT_KEEP) {
    std::erase(waiting_, mount);
    if (request.intent() == pb::RenewLeaseRequest::INTENT_LEAVE) last_seen_.erase(mount);
    if (holder_ == mount) RETURN_IF_ERROR(SetHolder(""));
  } else if (holder_ == mount) {
    expiry_ = clock_() + kTerm;
    const auto recalled = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return !waiting_.empty(); };
    mutex_.AwaitWithTimeout(absl::Condition(&recalled), wait);
  }
  response.set_held(holder_ == mount);
  response.set_valid_ms(kTrustedMs);
  response.set_recalled(response.held() && !waiting_.empty());
  response.set_other_mounts(last_seen_.size() > last_seen_.count(mount));
  response.set_handovers(metadata_.ledger().lease_handovers());
  return absl::OkStatus();
}

void LeaseTable::ForgetSilentMounts() {
  for (auto it = last_seen_.begin(); it != last_seen_.end();) {
    const auto seen = it++;
    if (clock_() - seen->second < kSilenceLimit) continue;
    std::erase(waiting_, seen->first);
    last_seen_.erase(seen);
  }
}

bool LeaseTable::IsTurnOf(const std::string& mount) const {
  return holder_.empty() && !waiting_.empty() && waiting_.front() == mount;
}

absl::Status LeaseTable::Acquire(const std::string& mount, absl::Duration wait) {
  if (holder_ != mount) {
    if (std::ranges::count(waiting_, mount) == 0) waiting_.push_back(mount);
    if (!holder_.empty() && clock_() >= expiry_) RETURN_IF_ERROR(SetHolder(""));
    const auto my_turn = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return IsTurnOf(mount); };
    if (!mutex_.AwaitWithTimeout(absl::Condition(&my_turn), wait)) return absl::OkStatus();
    RETURN_IF_ERROR(SetHolder(mount));
    waiting_.pop_front();
  }
  expiry_ = clock_() + kTerm;
  return absl::OkStatus();
}

absl::Status LeaseTable::SetHolder(const std::string& mount) {
  RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
    pb::Ledger& ledger = transaction.ledger();
    ledger.set_lease_released(mount.empty());
    if (!mount.empty() && mount != ledger.lease_holder()) {
      ledger.set_lease_holder(mount);
      ledger.set_lease_handovers(ledger.lease_handovers() + 1);
    }
    return absl::OkStatus();
  }));
  holder_ = mount;
  return absl::OkStatus();
}

}  // namespace evenfs::server
