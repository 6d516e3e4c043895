#include "server/maintenance/schedule/scheduler.h"

#include <spdlog/spdlog.h>

#include "common/base/thread_pool.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/maintenance/job_name.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kSchedulerTick = absl::Milliseconds(250);
constexpr size_t kMaxOrderedJobs = 16;

bool IsSameWork(const pb::JobOrder& a, const pb::JobOrder& b) {
  return a.kind() == b.kind() && Normalize(a.node()) == Normalize(b.node()) && !a.dry_run() &&
         !b.dry_run();
}

void LogEnd(const pb::JobProgress& progress, const absl::Status& outcome) {
  if (progress.order().dry_run() || absl::IsCancelled(outcome)) return;
  const std::string name = JobName(progress.order());
  LogIfError(outcome, name);
  const bool idle =
      progress.done_bytes() + progress.freed_bytes() == 0 && progress.problem().empty();
  if (!outcome.ok() || idle) return;
  spdlog::info("{} has finished: {} handled and {} freed in {}{}", name,
               FormatSize(progress.done_bytes()), FormatSize(progress.freed_bytes()),
               HumanDuration(absl::Milliseconds(progress.elapsed_ms())),
               progress.problem().empty() ? "" : "; last problem: " + progress.problem());
}

}  // namespace

absl::StatusOr<std::unique_ptr<Scheduler>> Scheduler::Start(Metadata& metadata, Registry& registry,
                                                            const JobTable& jobs,
                                                            MaintenanceOptions options) {
  std::unique_ptr<Scheduler> scheduler(new Scheduler(metadata, registry, jobs, std::move(options)));
  Scheduler* const self = scheduler.get();
  RETURN_IF_ERROR(metadata.Snapshot()->ForEach<pb::JobProgress>(
      keys::kAllJobs, "", [&](const pb::JobProgress& saved) {
        const absl::MutexLock lock(&self->mutex_);
        LogIfError(self->Launch(saved), "cannot resume a job");
        return true;
      }));
  self->ticker_ = std::jthread([self] {
    NameThread("scheduler");
    absl::Status last;
    while (!self->stopping_.WaitForNotificationWithTimeout(kSchedulerTick)) {
      const absl::Status status = self->Tick();
      if (std::exchange(last, status) != status) LogIfError(status, "cannot schedule maintenance");
    }
  });
  return scheduler;
}

void Scheduler::Stop() {
  if (stopping_.HasBeenNotified()) return;
  stopping_.Notify();
  if (ticker_.joinable()) ticker_.join();
  const absl::MutexLock lock(&mutex_);
  for (auto& [request_id, running] : running_) running.job->Cancel();
  Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return std::ranges::all_of(running_,
                               [](const auto& entry) { return entry.second.outcome.has_value(); });
  });
  running_.clear();
}

absl::Status Scheduler::Launch(pb::JobProgress progress) {
  RETURN_IF_ERROR(metadata_.CheckNotStale());
  if (stopping_.HasBeenNotified()) return absl::UnavailableError("the server is stopping");
  const pb::JobOrder order = progress.order();
  ASSIGN_OR_RETURN(const Job::Work work, jobs_.WorkFor(order));
  if (!order.automatic() && running_.size() >= kMaxOrderedJobs) {
    return absl::ResourceExhaustedError("too many jobs are running; 'evenfs status' shows them");
  }
  for (auto& [request_id, other] : running_) {
    if (other.job->order().automatic() && IsSameWork(other.job->order(), order))
      other.job->Cancel();
  }
  auto job = std::make_unique<Job>(metadata_, registry_, options_, run_lock_, std::move(progress));
  ASSIGN_OR_RETURN(std::jthread thread,
                   StartThread([this, work, &job = *job] { RunJob(job, work); }));
  running_[order.request_id()] = {.job = std::move(job), .thread = std::move(thread)};
  return absl::OkStatus();
}

void Scheduler::RunJob(Job& job, const Job::Work& work) {
  NameThread("maintenance");
  absl::Status outcome = job.Run(work);
  const bool interrupted = !outcome.ok() && stopping_.HasBeenNotified();
  if (!interrupted) outcome.Update(job.Forget());
  const absl::MutexLock lock(&mutex_);
  if (!job.order().automatic() && !interrupted) {
    ended_.Put(job.order().request_id(),
               outcome.ok() ? absl::StatusOr<pb::JobProgress>(job.published()) : outcome);
  }
  running_.at(job.order().request_id()).outcome = outcome;
}

absl::StatusOr<pb::JobProgress> Scheduler::Run(const pb::JobOrder& order) {
  if (order.automatic()) return absl::InvalidArgumentError("an order cannot be automatic");
  const absl::MutexLock lock(&mutex_);
  if (!running_.contains(order.request_id()) && ended_.Find(order.request_id()) == nullptr) {
    pb::JobProgress progress;
    *progress.mutable_order() = order;
    RETURN_IF_ERROR(Launch(std::move(progress)));
  }
  const auto has_ended = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return !running_.contains(order.request_id()) ||
           running_.at(order.request_id()).outcome.has_value();
  };
  if (!mutex_.AwaitWithTimeout(absl::Condition(&has_ended), kSchedulerTick)) {
    pb::JobProgress progress = running_.at(order.request_id()).job->published();
    progress.clear_finished();
    return progress;
  }
  const auto* ended = ended_.Find(order.request_id());
  return ended != nullptr ? *ended : absl::UnavailableError("the server is stopping");
}

void Scheduler::Describe(pb::GetStatusResponse& status) const {
  const absl::MutexLock lock(&mutex_);
  for (const auto& [request_id, running] : running_) {
    pb::JobProgress progress = running.job->published();
    if (running.outcome || progress.total_bytes() == 0 || progress.order().dry_run()) continue;
    progress.clear_transfers();
    *status.add_jobs() = std::move(progress);
  }
}

absl::Status Scheduler::Tick() {
  ASSIGN_OR_RETURN(auto members, registry_.Nodes());
  const absl::MutexLock lock(&mutex_);
  for (auto entry = running_.begin(); entry != running_.end();) {
    const auto& [job, outcome, thread] = entry->second;
    if (outcome && triggers_.NoteEnd(job->published(), *outcome))
      LogEnd(job->published(), *outcome);
    entry = outcome ? running_.erase(entry) : std::next(entry);
  }
  if (!metadata_.CheckNotStale().ok()) return absl::OkStatus();
  const auto is_running = [&](const pb::JobOrder& order) {
    mutex_.AssertHeld();
    return std::ranges::any_of(
        running_, [&](const auto& entry) { return IsSameWork(entry.second.job->order(), order); });
  };
  for (const pb::JobOrder& order : triggers_.Due(NodeMap(std::move(members)), is_running)) {
    pb::JobProgress progress;
    *progress.mutable_order() = order;
    if (!stopping_.HasBeenNotified()) RETURN_IF_ERROR(Launch(std::move(progress)));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
