// Dates as people type and read them.
#pragma once

#include "absl/time/time.h"
#include "common/base/clock.h"
#include "common/base/status.h"

namespace evenfs {

// Parses "2027-03-01", "2027-03-01 14:30" or "2027-03-01T14:30:05" as local time. A time of day may
// be followed by "Z" or an offset like "+01:00". Fails with InvalidArgument, and the reason, if the
// text is malformed or ambiguous.
absl::StatusOr<absl::Time> ParseDate(std::string_view text);

// Formats a date in local time, like "2027-03-01 14:30:05 CET".
std::string FormatDate(int64_t unix_seconds);

// Returns an age like "3 h ago", or "none yet" if `unix_seconds` is 0.
std::string Ago(int64_t unix_seconds, absl::Time now = WallNow());

}  // namespace evenfs
