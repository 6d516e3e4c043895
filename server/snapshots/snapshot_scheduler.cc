#include "server/snapshots/snapshot_scheduler.h"

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "server/namespace/paths.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/lifecycle.h"
#include "server/snapshots/pruning.h"
#include "server/snapshots/retention.h"
#include "server/snapshots/schedule_times.h"
#include "server/snapshots/tree_deleter.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kScheduleTick = absl::Milliseconds(500);
constexpr absl::Duration kDeletionPause = absl::Milliseconds(20);  // Lets mounts commit in between.
constexpr absl::Duration kScheduleRetry = absl::Minutes(1);
constexpr size_t kMaxScheduleNameLength = 200;
constexpr size_t kMaxSchedules = 1000;
constexpr int64_t kMaxPeriodSeconds = int64_t{3653} * 24 * 3600;

// Prunes the schedule's snapshots by its current retention, which may have changed since the run
// began.
absl::Status PruneOwn(Transaction& transaction, const pb::Schedule& begun) {
  ASSIGN_OR_RETURN(const auto schedule,
                   transaction.Find<pb::Schedule>(keys::Schedule(begun.name())));
  if (!schedule || transaction.counters().salvaged()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(transaction));
  std::vector<pb::Snapshot> snapshots;
  for (const pb::Snapshot* each : catalog->all()) {
    if (each->schedule() == schedule->name()) snapshots.push_back(*each);
  }
  const auto reasons = ReasonsToKeep(snapshots, schedule->keep(), transaction.now());
  for (size_t i = 0; i < snapshots.size(); ++i) {
    if (reasons[i].empty())
      RETURN_IF_ERROR(DeleteSnapshot(transaction, InodeId{snapshots[i].root()}));
  }
  return absl::OkStatus();
}

// Records the outcome of a run. Does nothing if the schedule has been replaced in the meantime.
absl::Status NoteRun(Transaction& transaction, const pb::Schedule& begun,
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
  RETURN_IF_ERROR(CheckSnapshotName(schedule.name(), kMaxScheduleNameLength));
  ASSIGN_OR_RETURN(const auto all, ReadSchedules(transaction));
  const bool exists = std::ranges::count(all, schedule.name(), &pb::Schedule::name) > 0;
  if (!request.has_directory() || !KeepsAny(schedule.keep()))
    RETURN_IF_ERROR(CheckScheduleCanGo(transaction, transaction.now(), schedule.name()));
  if (!request.has_directory()) {
    transaction.Delete(keys::Schedule(schedule.name()));
    if (exists) return absl::OkStatus();
    return Error(Code::kNotFound, "no schedule is called '{}'; 'evenfs snapshot list' shows them",
                 schedule.name());
  }
  if (!exists && all.size() >= kMaxSchedules)
    return Error(Code::kResourceExhausted, "a volume may have {} schedules at most", kMaxSchedules);
  if (schedule.every_seconds() < 1 || schedule.every_seconds() > kMaxPeriodSeconds)
    return absl::InvalidArgumentError("--every must be from a second to ten years, like 1d");
  pb::Lock lock;
  lock.set_for_seconds(schedule.lock_seconds());
  RETURN_IF_ERROR(EndOf(lock, transaction.now()).status());
  ASSIGN_OR_RETURN(const pb::InodeRecord directory,
                   FindDirectory(transaction, request.directory()));
  RETURN_IF_ERROR(CheckNotInSnapshot(directory));
  schedule.set_path(PathOf(transaction, InodeId{directory.attributes().inode()}));
  // A schedule that starts now is rescheduled if the clock is set back. One that was given a start
  // date waits for that date.
  schedule.set_rescheduled_seconds(schedule.next_seconds() <= 0 ? SecondsNow() : 0);
  if (schedule.next_seconds() <= 0) schedule.set_next_seconds(schedule.rescheduled_seconds());
  schedule.clear_problem();
  schedule.clear_first_seconds();
  if (schedule.next_seconds() > SecondsNow() + 100 * kMaxPeriodSeconds)
    return absl::InvalidArgumentError("--first lies too far in the future");
  transaction.Put(keys::Schedule(schedule.name()), schedule);
  return absl::OkStatus();
}

SnapshotScheduler::SnapshotScheduler(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock)
    : metadata_(metadata), pins_(pins), tree_copy_lock_(tree_copy_lock), thread_([this] {
        NameThread("snapshots");
        for (absl::Duration pause = kScheduleTick; !stop_.WaitForNotificationWithTimeout(pause);) {
          if (!metadata_.CheckNotStale().ok()) return;
          const absl::StatusOr<bool> found = DeleteDetachedTreeStep(metadata_, tree_copy_lock_);
          LogIfError(found.status(), "cannot free a deleted snapshot");
          const absl::Status followed = FollowSchedules();
          LogIfError(followed, "cannot follow the schedules of snapshots");
          LogIfError(PruneIfDue(), "cannot prune snapshots by their policies");
          pause = found.value_or(false) ? kDeletionPause : kScheduleTick;
          if (!found.ok() || !followed.ok()) pause = kScheduleRetry;
        }
      }) {}

// Even if no snapshot has changed, a lock may have ended.
absl::Status SnapshotScheduler::PruneIfDue() {
  constexpr absl::Duration kMaxInterval = absl::Minutes(1);
  const absl::Time start = MonotonicNow();
  const uint64_t changed = metadata_.counters().snapshots_changed();
  if (std::exchange(pruned_for_, changed) == changed && start < prune_at_) return absl::OkStatus();
  const absl::Status status =
      PruneByPolicies(metadata_, [this] { return stop_.HasBeenNotified(); });
  prune_at_ = start + (status.ok() ? std::clamp(1000 * (MonotonicNow() - start), absl::Seconds(2),
                                                kMaxInterval)
                                   : kMaxInterval);
  return absl::IsCancelled(status) ? absl::OkStatus() : status;
}

absl::Status SnapshotScheduler::FollowSchedules() {
  ASSIGN_OR_RETURN(const auto schedules, ReadSchedules(*metadata_.Snapshot()));
  std::erase_if(retry_at_, [](const auto& retry) { return retry.second <= MonotonicNow(); });
  for (const pb::Schedule& schedule : schedules) {
    const int64_t now = SecondsNow();
    const std::optional<int64_t> due = DueTime(schedule, now);
    if ((!due && !NeedsRescheduling(schedule, now)) || retry_at_.contains(schedule.name()))
      continue;
    const absl::Status outcome = due ? RunSchedule(schedule, *due) : absl::OkStatus();
    if (stop_.HasBeenNotified()) break;
    LogIfError(outcome, "the schedule " + schedule.name());
    if (!outcome.ok())
      retry_at_[schedule.name()] =
          MonotonicNow() + std::min(kScheduleRetry, absl::Seconds(schedule.every_seconds()));
    RETURN_IF_ERROR(metadata_.Commit(
        [&](Transaction& transaction) { return NoteRun(transaction, schedule, outcome); }));
  }
  return absl::OkStatus();
}

// A run that is repeated after a crash has the same name and request id, so it takes no second
// snapshot. A run that comes round again because the clock was set back has a different request id,
// and gets its own snapshot.
absl::Status SnapshotScheduler::RunSchedule(const pb::Schedule& schedule, int64_t due) {
  pb::CreateSnapshotRequest request;
  request.set_request_id(due + (schedule.reschedulings() << 32));
  request.set_name(schedule.name() + absl::FormatTime("-%Y%m%dT%H%M%SZ", absl::FromUnixSeconds(due),
                                                      absl::UTCTimeZone()));
  request.mutable_directory()->set_path(schedule.path());
  request.mutable_lock()->set_for_seconds(schedule.lock_seconds());
  const auto take = [&] {
    return TakeSnapshot(metadata_, pins_, tree_copy_lock_, {.schedule = schedule.name()}, request,
                        [this] { return stop_.HasBeenNotified(); });
  };
  absl::StatusOr<pb::Snapshot> taken = take();
  // Retry under a random name, or a mount could block the schedule by using the name first.
  if (absl::IsAlreadyExists(taken.status()) ||
      (taken.ok() && (taken->schedule() != schedule.name() || taken->path() != schedule.path()))) {
    request.mutable_name()->append("-" + RandomIdentity().substr(0, 8));
    taken = take();
  }
  // Prune even after a failure, which may have been caused by lack of space.
  const absl::Status pruned =
      metadata_.Commit([&](Transaction& transaction) { return PruneOwn(transaction, schedule); });
  return taken.ok() ? pruned : taken.status();
}

}  // namespace evenfs::server
