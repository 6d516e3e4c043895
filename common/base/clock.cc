#include "common/base/clock.h"

#include <ctime>

namespace evenfs {
namespace {

absl::Time ReadClock(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);  // It fails only for a clock that does not exist.
  return absl::TimeFromTimespec(now);
}

}  // namespace

absl::Time MonotonicNow() { return ReadClock(CLOCK_BOOTTIME) + absl::Hours(24 * 3650); }

absl::Time WallNow() { return ReadClock(CLOCK_REALTIME); }

}  // namespace evenfs
