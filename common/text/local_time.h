// Local time, as the C library has it. abseil knows only the zones that have a file, and would take
// a rule such as TZ=CET-1CEST,M3.5.0,M10.5.0/3 for UTC.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/time/civil_time.h"

namespace evenfs {

absl::CivilSecond LocalTimeOf(int64_t unix_seconds);
// "CET".
std::string ZoneAbbreviationAt(int64_t unix_seconds);

// The moments at which local clocks show that, in order. There is none in the hour that is skipped
// when the clocks change, and there are two in the hour that is repeated.
std::vector<int64_t> MomentsOf(absl::CivilSecond local);
// The first of those. For a time that is skipped, the moment at which the old clocks would show it.
int64_t FirstMomentOf(absl::CivilSecond local);

}  // namespace evenfs
