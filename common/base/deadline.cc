#include "common/base/deadline.h"

#include <algorithm>

#include "common/base/clock.h"
#include "common/base/status.h"

namespace evenfs {

absl::Status Deadline::Check() const {
  if (Cancelled()) return absl::CancelledError("interrupted");
  if (MonotonicNow() < end_) return absl::OkStatus();
  return Error(Code::kDeadlineExceeded, "gave up after {}", absl::FormatDuration(timeout_));
}

absl::Status Deadline::Pause(absl::Duration duration) const {
  const absl::Time wake = MonotonicNow() + duration;
  while (MonotonicNow() < wake) {
    RETURN_IF_ERROR(Check());
    absl::SleepFor(std::min(kPollInterval, wake - MonotonicNow()));
  }
  return Check();
}

}  // namespace evenfs
