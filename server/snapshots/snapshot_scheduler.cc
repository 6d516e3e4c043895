#include "server/snapshots/snapshot_scheduler.h"

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/demolition.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/retention.h"
#include "server/snapshots/schedule_times.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kKeeperTick = absl::Milliseconds(500);
constexpr absl::Duration kDemolitionPause =
    absl::Milliseconds(20);  // Lets mounts commit in between.
constexpr absl::Duration kScheduleRetry = absl::Minutes(1);
constexpr size_t kLongestScheduleName = 200;
constexpr size_t kMostSchedules = 1000;
constexpr int64_t kLongestPeriodSeconds = int64_t{3653} * 24 * 3600;

// By the rules as they are now.
absl::Status PruneOwn(Transaction& transaction, const pb::Schedule& begun) {
  ASSIGN_OR_RETURN(const auto schedule,
                   transaction.Find<pb::Schedule>(keys::Schedule(begun.name())));
  if (!schedule || transaction.ledger().salvaged()) return absl::OkStatus();
  ASSIGN_OR_RETURN(auto snapshots, ReadSnapshots(transaction));
  std::erase_if(snapshots,
                [&](const pb::Snapshot& each) { return each.schedule() != schedule->name(); });
  const auto reasons = ReasonsToKeep(snapshots, schedule->keep(), transaction.now());
  for (size_t i = 0; i < snapshots.size(); ++i) {
    if (reasons[i].empty())
      RETURN_IF_ERROR(DeleteSnapshot(transaction, InodeId{snapshots[i].root()}));
  }
  return absl::OkStatus();
}

// Does nothing if the schedule has been replaced meanwhile.
absl::Status NoteTurn(Transaction& transaction, const pb::Schedule& begun,
                      const absl::Status& outcome) {
  ASSIGN_OR_RETURN(auto schedule, transaction.Find<pb::Schedule>(keys::Schedule(begun.name())));
  if (!schedule || schedule->SerializeAsString() != begun.SerializeAsString())
    return absl::OkStatus();
  schedule->set_problem(Message(outcome));
  if (outcome.ok()) Reschedule(*schedule, SecondsNow());
  transaction.Put(keys::Schedule(begun.name()), *schedule);
  return absl::OkStatus();
}

}  // namespace

absl::Status SetSchedule(Transaction& transaction, const pb::SetScheduleRequest& request) {
  pb::Schedule schedule = request.schedule();
  RETURN_IF_ERROR(CheckSnapshotName(schedule.name(), kLongestScheduleName));
  ASSIGN_OR_RETURN(const auto all, ReadSchedules(transaction));
  const bool exists = std::ranges::count(all, schedule.name(), &pb::Schedule::name) > 0;
  if (!request.has_directory()) {
    transaction.Delete(keys::Schedule(schedule.name()));
    if (exists) return absl::OkStatus();
    return Error(Code::kNotFound, "no schedule is called '{}'; 'evenfs snapshot list' shows them",
                 schedule.name());
  }
  if (!exists && all.size() >= kMostSchedules)
    return Error(Code::kResourceExhausted, "a volume may have {} schedules at most",
                 kMostSchedules);
  if (schedule.every_seconds() < 1 || schedule.every_seconds() > kLongestPeriodSeconds)
    return absl::InvalidArgumentError("--every must be from a second to ten years, like 1d");
  pb::Lock lock;
  lock.set_for_seconds(schedule.lock_seconds());
  RETURN_IF_ERROR(EndOf(lock, transaction.now()).status());
  ASSIGN_OR_RETURN(const pb::InodeRecord directory,
                   FindDirectory(transaction, request.directory()));
  RETURN_IF_ERROR(CheckNotFrozen(directory));
  schedule.set_path(PathOf(transaction, InodeId{directory.attributes().inode()}));
  // One that starts now follows a clock that is set back. One that was given a date waits for it.
  schedule.set_rescheduled_seconds(schedule.next_seconds() <= 0 ? SecondsNow() : 0);
  if (schedule.next_seconds() <= 0) schedule.set_next_seconds(schedule.rescheduled_seconds());
  schedule.clear_problem();
  schedule.clear_first_seconds();
  if (schedule.next_seconds() > SecondsNow() + 100 * kLongestPeriodSeconds)
    return absl::InvalidArgumentError("--first lies too far in the future");
  transaction.Put(keys::Schedule(schedule.name()), schedule);
  return absl::OkStatus();
}

SnapshotKeeper::SnapshotKeeper(Core& core)
    : core_(core), thread_([this] {
        NameThread("snapshots");
        for (absl::Duration pause = kKeeperTick; !stop_.WaitForNotificationWithTimeout(pause);) {
          if (!core_.metadata.CheckNotStale().ok()) return;
          const absl::StatusOr<bool> found = DemolishOnce(core_);
          LogIfError(found.status(), "cannot take a deleted snapshot down");
          const absl::Status followed = FollowSchedules();
          LogIfError(followed, "cannot follow the schedules of snapshots");
          pause = found.value_or(false) ? kDemolitionPause : kKeeperTick;
          if (!found.ok() || !followed.ok()) pause = kScheduleRetry;
        }
      }) {}

absl::Status SnapshotKeeper::FollowSchedules() {
  ASSIGN_OR_RETURN(const auto schedules, ReadSchedules(*core_.metadata.Snapshot()));
  std::erase_if(retry_at_, [](const auto& retry) { return retry.second <= MonotonicNow(); });
  for (const pb::Schedule& schedule : schedules) {
    const int64_t now = SecondsNow();
    const std::optional<int64_t> due = DueTurn(schedule, now);
    if ((!due && !NeedsRescheduling(schedule, now)) || retry_at_.contains(schedule.name()))
      continue;
    const absl::Status outcome = due ? TakeTurn(schedule, *due) : absl::OkStatus();
    if (stop_.HasBeenNotified()) break;
    LogIfError(outcome, "the schedule " + schedule.name());
    if (!outcome.ok())
      retry_at_[schedule.name()] =
          MonotonicNow() + std::min(kScheduleRetry, absl::Seconds(schedule.every_seconds()));
    RETURN_IF_ERROR(core_.metadata.Commit(
        [&](Transaction& transaction) { return NoteTurn(transaction, schedule, outcome); }));
  }
  return absl::OkStatus();
}

// A turn that is repeated after a crash has the same name and ticket. One that comes round again
// because the clock was set back has another ticket, and so gets a snapshot of its own.
absl::Status SnapshotKeeper::TakeTurn(const pb::Schedule& schedule, int64_t due) {
  pb::CreateSnapshotRequest request;
  request.set_ticket(due + (schedule.reschedulings() << 32));
  request.set_name(schedule.name() + absl::FormatTime("-%Y%m%dT%H%M%SZ", absl::FromUnixSeconds(due),
                                                      absl::UTCTimeZone()));
  request.mutable_directory()->set_path(schedule.path());
  request.mutable_lock()->set_for_seconds(schedule.lock_seconds());
  const auto take = [&] {
    return TakeSnapshot(core_, {.schedule = schedule.name()}, request,
                        [this] { return stop_.HasBeenNotified(); });
  };
  absl::StatusOr<pb::Snapshot> taken = take();
  // A mount could take the name beforehand, and so stop the schedule.
  if (absl::IsAlreadyExists(taken.status()) ||
      (taken.ok() && (taken->schedule() != schedule.name() || taken->path() != schedule.path()))) {
    request.mutable_name()->append("-" + RandomIdentity().substr(0, 8));
    taken = take();
  }
  // Also after a failure, which may have been for want of room.
  const absl::Status pruned = core_.metadata.Commit(
      [&](Transaction& transaction) { return PruneOwn(transaction, schedule); });
  return taken.ok() ? pruned : taken.status();
}

}  // namespace evenfs::server
