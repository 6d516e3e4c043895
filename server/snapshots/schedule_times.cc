#include "server/snapshots/schedule_times.h"

#include "common/text/local_time.h"

namespace evenfs::server {
namespace {

constexpr int64_t kSecondsInDay = int64_t{24} * 3600;

int64_t FirstRunOf(const pb::Schedule& schedule) {
  return schedule.first_seconds() != 0 ? schedule.first_seconds() : schedule.next_seconds();
}

// Runs are numbered from 0.
int64_t TimeOfRun(const pb::Schedule& schedule, int64_t number) {
  const int64_t distance = number * schedule.every_seconds();
  if (number == 0 || schedule.every_seconds() % kSecondsInDay != 0)
    return FirstRunOf(schedule) + distance;
  return FirstMomentOf(LocalTimeOf(FirstRunOf(schedule)) + distance);
}

int64_t LastRunUpTo(const pb::Schedule& schedule, int64_t now) {
  int64_t number = (now - FirstRunOf(schedule)) / schedule.every_seconds() + 1;
  while (TimeOfRun(schedule, number) > now) --number;
  return number;
}

}  // namespace

std::optional<int64_t> DueTime(const pb::Schedule& schedule, int64_t now) {
  if (schedule.next_seconds() > now) return std::nullopt;
  return std::max(schedule.next_seconds(), TimeOfRun(schedule, LastRunUpTo(schedule, now)));
}

void Reschedule(pb::Schedule& schedule, int64_t now) {
  schedule.set_first_seconds(FirstRunOf(schedule));
  schedule.set_next_seconds(TimeOfRun(schedule, LastRunUpTo(schedule, now) + 1));
  schedule.set_rescheduled_seconds(now);
  schedule.set_reschedulings(schedule.reschedulings() + 1);
}

}  // namespace evenfs::server
