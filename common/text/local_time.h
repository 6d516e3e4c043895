// Conversions to and from local time, through the C library. abseil knows only the zones that have
// a zoneinfo file, and would treat a rule such as TZ=CET-1CEST,M3.5.0,M10.5.0/3 as UTC.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/time/civil_time.h"

namespace evenfs {

absl::CivilSecond LocalTimeOf(int64_t unix_seconds);
// Returns the abbreviation of the local time zone at that moment, like "CET".
std::string ZoneAbbreviationAt(int64_t unix_seconds);

// Returns the Unix times at which local clocks show `local`, in order. There is none in the hour
// that is skipped when the clocks change, and there are two in the hour that is repeated.
std::vector<int64_t> MomentsOf(absl::CivilSecond local);
// Returns the first of MomentsOf(local). For a skipped time, returns the moment at which the clocks
// would have shown it if they had not changed.
int64_t FirstMomentOf(absl::CivilSecond local);

}  // namespace evenfs
