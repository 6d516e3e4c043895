// The monotonic clock and the wall clock. All code reads them through these functions, and the lint
// enforces that.
#pragma once

#include <cstdint>

#include "absl/time/time.h"

namespace evenfs {

inline constexpr int64_t kCenturySeconds = int64_t{36'525} * 24 * 3600;
inline constexpr absl::Duration kCentury = absl::Seconds(kCenturySeconds);

// Use this clock for timeouts, intervals and ages. It never steps, and it counts the time that the
// machine is suspended. Only differences between its values are meaningful. Every value is later
// than absl::Time().
absl::Time MonotonicNow();

// Use this clock for dates that people read or type, or that are stored. It can step forwards or
// backwards at any moment.
absl::Time WallNow();
// Returns WallNow() in Unix seconds, the form in which records store dates.
inline int64_t SecondsNow() { return absl::ToUnixSeconds(WallNow()); }

}  // namespace evenfs
