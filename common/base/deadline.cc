#include "common/base/deadline.h"

#include <algorithm>

#include "common/base/status.h"

namespace evenfs {

absl::Status Deadline::Check() const {
  if (Cancelled()) return absl::CancelledError("interrupted");
  if (absl::Now() < end_) return absl::OkStatus();
  return Error(Code::kDeadlineExceeded, "gave up after {}", absl::FormatDuration(timeout_));
}

absl::Status Deadline::Pause(absl::Duration duration) const {
  const absl::Time wake = absl::Now() + duration;
  while (absl::Now() < wake) {
    RETURN_IF_ERROR(Check());
    absl::SleepFor(std::min(kPollInterval, wake - absl::Now()));
  }
  return Check();
}

}  // namespace evenfs
