#include "server/snapshots/schedule_times.h"

#include "common/text/local_time.h"

namespace evenfs::server {
namespace {

constexpr int64_t kSecondsInDay = int64_t{24} * 3600;

int64_t FirstTurnOf(const pb::Schedule& schedule) {
  return schedule.first_seconds() != 0 ? schedule.first_seconds() : schedule.next_seconds();
}

// Turns are numbered from the first, which is 0.
int64_t TimeOfTurn(const pb::Schedule& schedule, int64_t number) {
  const int64_t distance = number * schedule.every_seconds();
  if (number == 0 || schedule.every_seconds() % kSecondsInDay != 0)
    return FirstTurnOf(schedule) + distance;
  return FirstMomentOf(LocalTimeOf(FirstTurnOf(schedule)) + distance);
}

int64_t LastTurnUpTo(const pb::Schedule& schedule, int64_t now) {
  int64_t number = (now - FirstTurnOf(schedule)) / schedule.every_seconds() + 1;
  while (TimeOfTurn(schedule, number) > now) --number;
  return number;
}

}  // namespace

std::optional<int64_t> DueTurn(const pb::Schedule& schedule, int64_t now) {
  if (schedule.next_seconds() > now) return std::nullopt;
  return std::max(schedule.next_seconds(), TimeOfTurn(schedule, LastTurnUpTo(schedule, now)));
}

void Reschedule(pb::Schedule& schedule, int64_t now) {
  schedule.set_first_seconds(FirstTurnOf(schedule));
  schedule.set_next_seconds(TimeOfTurn(schedule, LastTurnUpTo(schedule, now) + 1));
  schedule.set_rescheduled_seconds(now);
  schedule.set_reschedulings(schedule.reschedulings() + 1);
}

}  // namespace evenfs::server
