// The two clocks. Code reads neither in any other way, and the lint checks that.
#pragma once

#include <cstdint>

#include "absl/time/time.h"

namespace evenfs {

// For timeouts, intervals and ages. It never steps, and it counts the time that the machine is
// suspended. Only differences between its values have a meaning, and all are later than
// absl::Time().
absl::Time MonotonicNow();

// For dates that people read or type, or that are stored. It can step either way at any moment.
absl::Time WallNow();
// The same, as records keep it.
inline int64_t SecondsNow() { return absl::ToUnixSeconds(WallNow()); }

}  // namespace evenfs
