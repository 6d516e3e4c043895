#include "common/base/cautious_clock.h"

#include <algorithm>

namespace evenfs {
namespace {

// A step of up to this size is trusted at once, since time servers make such corrections.
constexpr absl::Duration kTrustedStep = absl::Minutes(1);
// A restart or a reboot can take this long.
constexpr absl::Duration kTrustedPause = absl::Minutes(10);

}  // namespace

CautiousClock::CautiousClock(const Memory& earlier, absl::Time wall, absl::Time monotonic) {
  absl::Time trusted = earlier.trusted;
  absl::Time doubted = wall;
  // A volume that only ever runs briefly must come to trust its clock too. So a doubted date is
  // trusted once the wall clock is kDoubtPeriod past it, even if no process ran in between.
  if (earlier.doubted && wall >= *earlier.doubted + kDoubtPeriod) {
    trusted = *earlier.doubted;
  } else if (earlier.doubted && wall >= *earlier.doubted) {
    doubted = *earlier.doubted;
  }
  if (absl::AbsDuration(wall - trusted) <= kTrustedPause) {
    trusted = wall;
  } else {
    doubt_ = {wall - monotonic, monotonic, doubted};
  }
  trusted_offset_ = trusted - monotonic;
}

absl::Time CautiousClock::Observe(absl::Time wall, absl::Time monotonic) {
  const absl::Duration offset = wall - monotonic;
  const auto is_near = [&](absl::Duration other) {
    return absl::AbsDuration(offset - other) <= kTrustedStep;
  };
  if (!doubt_ || !is_near(doubt_->offset)) doubt_ = {offset, monotonic, wall};
  if (is_near(trusted_offset_) || monotonic - doubt_->monotonic_start >= kDoubtPeriod) {
    trusted_offset_ = offset;
    doubt_.reset();
  }
  return monotonic + trusted_offset_;
}

DateRange CautiousClock::Read(absl::Time wall, absl::Time monotonic) {
  const absl::MutexLock lock(&mutex_);
  const absl::Time trusted = Observe(wall, monotonic);
  return {std::min(wall, trusted), std::max(wall, trusted), wall};
}

CautiousClock::Memory CautiousClock::Remember(absl::Time wall, absl::Time monotonic) {
  const absl::MutexLock lock(&mutex_);
  Memory memory{.trusted = Observe(wall, monotonic)};
  if (doubt_) memory.doubted = doubt_->wall_start;
  return memory;
}

DateRange CautiousNow() {
  static auto* const clock = new CautiousClock();  // Threads may outlive main.
  return clock->Read();
}

}  // namespace evenfs
