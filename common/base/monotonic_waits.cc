// Makes the timed waits of abseil follow the monotonic clock.
//
// abseil 20220623 turns each timeout into a date, and has the kernel wait for that date. When the
// wall clock is set back an hour, every such wait therefore lasts an hour longer. gRPC's timers
// wait in the same way, so wrappers of our own would leave all its deadlines and pings stopped.
// abseil asks for the wait through syscall(2). This file replaces that function for the whole
// process, and converts the date into a monotonic deadline.
#include <dlfcn.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdarg>
#include <ctime>
#include <mutex>

#include "absl/time/time.h"
#include "common/base/clock.h"

namespace evenfs {
namespace {

// Smaller steps of the wall clock are ignored. Such a step can delay one wait of each thread by the
// size of the step, which does no harm.
constexpr absl::Duration kMinStep = absl::Seconds(2);
// After a step, absl::Now extrapolates from its last reading of the clock for up to two seconds.
constexpr absl::Duration kStepMemory = absl::Seconds(4);

// Returns how long a caller that waits until `date` intends to wait. Just after a step, the caller
// may have computed `date` from either the old or the new clock. This then picks the shorter of the
// two waits, unless that one expired over a second ago.
absl::Duration TimeUntil(absl::Time date, absl::Time monotonic) {
  static std::mutex mutex;
  static absl::Duration offset;
  static absl::Duration earlier_offset;
  static absl::Time stepped = absl::InfinitePast();
  const absl::Duration latest = WallNow() - monotonic;
  const std::scoped_lock lock(mutex);
  if (offset != absl::ZeroDuration() && absl::AbsDuration(latest - offset) > kMinStep) {
    earlier_offset = offset;
    stepped = monotonic;
  }
  offset = latest;
  const absl::Duration by_this_clock = date - offset - monotonic;
  if (monotonic - stepped > kStepMemory) return by_this_clock;
  const absl::Duration by_earlier_clock = date - earlier_offset - monotonic;
  const auto [shorter, longer] = std::minmax(by_this_clock, by_earlier_clock);
  return shorter > -kMinStep / 2 ? shorter : longer;
}

timespec MonotonicDeadline(const timespec& wall) {
  // A thread that is woken too early waits again for the same date.
  thread_local absl::Time last_date;
  thread_local absl::Time last_deadline;
  if (const absl::Time date = absl::TimeFromTimespec(wall); date != last_date) {
    timespec raw{};
    clock_gettime(CLOCK_MONOTONIC, &raw);
    const absl::Time now = absl::TimeFromTimespec(raw);
    last_date = date;
    last_deadline = now + std::max(TimeUntil(date, now), absl::ZeroDuration());
  }
  return absl::ToTimespec(last_deadline);
}

}  // namespace
}  // namespace evenfs

// Like the C library's syscall, this passes on six arguments, however many were given. Allocators
// and sanitizers call it before they are initialised, so it must do nothing more unless the call is
// a timed wait.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" __attribute__((no_sanitize("address", "thread"))) long syscall(long number,
                                                                          ...) noexcept {
  using Syscall = long (*)(long, ...);
  static std::atomic<Syscall> next;
  if (next == nullptr) next = reinterpret_cast<Syscall>(dlsym(RTLD_NEXT, "syscall"));

  std::array<long, 6> words{};
  va_list given;
  va_start(given, number);
  for (long& word : words) word = va_arg(given, long);
  va_end(given);
  timespec deadline{};
  if (number == SYS_futex && (words[1] & FUTEX_CLOCK_REALTIME) != 0 && words[3] != 0 &&
      (static_cast<int>(words[1]) & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    deadline = evenfs::MonotonicDeadline(*reinterpret_cast<const timespec*>(words[3]));
    words[1] &= ~long{FUTEX_CLOCK_REALTIME};
    words[3] = reinterpret_cast<long>(&deadline);
  }
  return next.load()(number, words[0], words[1], words[2], words[3], words[4], words[5]);
}
