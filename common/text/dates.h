// Dates as people type and read them.
#pragma once

#include "absl/time/time.h"
#include "common/base/clock.h"
#include "common/base/status.h"

namespace evenfs {

// "2027-03-01", "2027-03-01 14:30" or "2027-03-01T14:30:05", in local time; or with a time,
// followed by "Z" or "+01:00". Fails with InvalidArgument, and the reason, for all that could be
// read two ways.
absl::StatusOr<absl::Time> ParseDate(std::string_view text);

// "2027-03-01 14:30:05 CET".
std::string FormatDate(int64_t unix_seconds);

// "3 h ago", or for 0 "none yet".
std::string Ago(int64_t unix_seconds, absl::Time now = WallNow());

}  // namespace evenfs
