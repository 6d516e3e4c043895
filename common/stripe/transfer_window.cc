#include "common/stripe/transfer_window.h"

#include <algorithm>
#include <cmath>

#include "common/base/units.h"

namespace evenfs {
namespace {

constexpr uint64_t kMinWindowBytes = 32 * kKiB;
constexpr uint64_t kMaxWindowBytes = 256 * kMiB;
// After this long a pause the link may be a different one, as when a laptop changes networks.
constexpr absl::Duration kIdleTime = absl::Seconds(5);
constexpr uint64_t kMaxBytesAfterIdle = kMiB;
// A link may let a burst through at once, so the window grows gradually however fast that was.
constexpr uint64_t kGrowthForEachByte = 3;
constexpr double kMemorySeconds = 1;
constexpr double kMinSampleSeconds = 0.7;
// A transfer may begin this late without losing any of the bandwidth that the limit allows.
constexpr absl::Duration kLimitSlack = absl::Milliseconds(50);

}  // namespace

void TransferWindow::SetLimit(uint64_t bytes_per_second) {
  const absl::MutexLock lock(&mutex_);
  limit_ = bytes_per_second;
}

uint64_t TransferWindow::SizeLocked() {
  if (in_flight_ == 0 && clock_() - last_event_ > kIdleTime) {
    size_ = std::min(size_, kMaxBytesAfterIdle);
    round_trip_ = absl::InfiniteDuration();
  }
  return limit_ == 0 ? size_ : std::min(size_, std::max(limit_, kMinWindowBytes));
}

uint64_t TransferWindow::size() {
  const absl::MutexLock lock(&mutex_);
  return SizeLocked();
}

uint64_t TransferWindow::in_flight() const {
  const absl::MutexLock lock(&mutex_);
  return in_flight_;
}

bool TransferWindow::IsWithinLimit() const {
  const absl::MutexLock lock(&mutex_);
  return clock_() >= paid_until_;
}

bool TransferWindow::HasRoom(uint64_t bytes) {
  const absl::MutexLock lock(&mutex_);
  return in_flight_ + bytes <= SizeLocked() && clock_() >= paid_until_;
}

absl::Duration TransferWindow::ChargeLocked(uint64_t bytes) {
  if (limit_ == 0) return absl::ZeroDuration();
  const absl::Time now = clock_();
  const absl::Time start = std::max(paid_until_, now - kLimitSlack);
  paid_until_ = start + absl::Seconds(static_cast<double>(bytes) / static_cast<double>(limit_));
  return std::max(start - now, absl::ZeroDuration());
}

absl::Duration TransferWindow::Charge(uint64_t bytes) {
  const absl::MutexLock lock(&mutex_);
  return ChargeLocked(bytes);
}

void TransferWindow::Refund(uint64_t bytes) {
  const absl::MutexLock lock(&mutex_);
  if (limit_ != 0)
    paid_until_ -= absl::Seconds(static_cast<double>(bytes) / static_cast<double>(limit_));
}

void TransferWindow::Begin(uint64_t bytes) {
  const absl::MutexLock lock(&mutex_);
  const uint64_t size = SizeLocked();
  ChargeLocked(bytes);
  if (in_flight_ == 0) {
    last_event_ = clock_();
    filled_ = false;
  }
  in_flight_ += bytes;
  filled_ = filled_ || in_flight_ >= size / 2;
}

void TransferWindow::End(uint64_t bytes, absl::Time began, bool delivered) {
  const absl::MutexLock lock(&mutex_);
  const absl::Time now = clock_();
  in_flight_ -= bytes;
  const double seconds = absl::ToDoubleSeconds(now - std::exchange(last_event_, now));
  if (!delivered) {
    // The link may have become so slow that the connection was taken for dead.
    if (now - began > kIdleTime) size_ = std::min(size_, kInitialBytes);
    return;
  }
  round_trip_ = std::min(round_trip_, now - began);
  // A few bytes that came through promptly say nothing of what the link could carry.
  if (!filled_ && now - began < round_trip_ + 2 * queue_time_ && now - began < kIdleTime) return;
  const double kept = std::exp(-seconds / kMemorySeconds);
  // However long a stall has lasted, it counts for at most kMemorySeconds.
  const double weight = std::min(kMemorySeconds / std::max(seconds, 1e-6), 1.0);
  bytes_ = bytes_ * kept + static_cast<double>(bytes) * weight;
  seconds_ = std::max(seconds_ * kept + seconds * weight, 1e-6);
  const double wanted = bytes_ / seconds_ * absl::ToDoubleSeconds(round_trip_ + queue_time_);
  const uint64_t limit = std::min(size_ + kGrowthForEachByte * bytes, kMaxWindowBytes);
  size_ = std::max(static_cast<uint64_t>(std::min(wanted, static_cast<double>(limit))),
                   kMinWindowBytes);
}

absl::Duration TransferWindow::DrainTime() const {
  const absl::MutexLock lock(&mutex_);
  const auto bytes = static_cast<double>(in_flight_);
  return absl::Seconds(seconds_ > 0 ? bytes * seconds_ / bytes_ : bytes / kInitialBytes);
}

uint64_t TransferWindow::BytesIn(absl::Duration time) const {
  const absl::MutexLock lock(&mutex_);
  double rate = seconds_ < kMinSampleSeconds ? HUGE_VAL : bytes_ / seconds_;
  if (limit_ != 0) rate = std::min(rate, static_cast<double>(limit_));
  return rate == HUGE_VAL ? UINT64_MAX : static_cast<uint64_t>(rate * absl::ToDoubleSeconds(time));
}

}  // namespace evenfs
