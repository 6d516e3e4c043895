// When a schedule takes its turns. A period of whole days keeps its local time of day when the
// clocks change. Any other is counted in seconds.
#pragma once

#include <cstdint>
#include <optional>

#include "proto/records.pb.h"

namespace evenfs::server {

// The time of the turn that is to be taken now, if any. Turns that were missed are not made up for.
std::optional<int64_t> DueTurn(const pb::Schedule& schedule, int64_t now);

// Moves the schedule on to its first turn after `now`.
void Reschedule(pb::Schedule& schedule, int64_t now);

// Whether the clock has gone back since the last turn, and so the next one lies too far ahead.
inline bool NeedsRescheduling(const pb::Schedule& schedule, int64_t now) {
  return now < schedule.rescheduled_seconds();
}

}  // namespace evenfs::server
