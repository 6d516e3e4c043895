// Works out when a schedule runs. A period of whole days keeps its local time of day when the
// clocks change. Any other period is counted in seconds.
#pragma once

#include <cstdint>
#include <optional>

#include "proto/records.pb.h"

namespace evenfs::server {

// Returns the scheduled time of the run that is due now, if any. If several runs were missed, only
// the latest is due.
std::optional<int64_t> DueTime(const pb::Schedule& schedule, int64_t now);

// Advances the schedule to its first run after `now`.
void Reschedule(pb::Schedule& schedule, int64_t now);

// Whether the clock has gone back since the last run, so that the next run is too far ahead.
inline bool NeedsRescheduling(const pb::Schedule& schedule, int64_t now) {
  return now < schedule.rescheduled_seconds();
}

}  // namespace evenfs::server
