#include "server/maintenance/job.h"

#include "common/base/clock.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// While mounts are using the nodes, a job rests after each turn for this multiple of its length.
constexpr double kRestFactor = 1.25;
constexpr absl::Duration kMaxRest = absl::Seconds(5);
constexpr uint64_t kStripesInTurn = 16'384;

}  // namespace

Job::Job(Metadata& metadata, Registry& registry, const MaintenanceOptions& options,
         FairLock& run_lock, pb::JobProgress progress)
    : metadata_(metadata),
      registry_(registry),
      options_(options),
      run_lock_(run_lock),
      order_(progress.order()),
      started_(MonotonicNow() - absl::Milliseconds(progress.elapsed_ms())),
      dispatcher_(metadata, registry, [this] { return cancelled_.HasBeenNotified(); }),
      progress_(progress),
      published_(std::move(progress)) {}

pb::JobProgress Job::published() const {
  const absl::MutexLock lock(&mutex_);
  return published_;
}

void Job::Publish() {
  progress_.set_elapsed_ms(absl::ToInt64Milliseconds(MonotonicNow() - started_));
  const absl::MutexLock lock(&mutex_);
  published_ = progress_;
}

void Job::Cancel() {
  if (!cancelled_.HasBeenNotified()) cancelled_.Notify();
}

absl::Status Job::Run(const Work& work) {
  run_lock_.Take();
  turn_began_ = MonotonicNow();
  // A saved job is being resumed after a restart, and the nodes may start later than the server.
  const auto saved = metadata_.Snapshot()->Get(keys::Job(order_.request_id()));
  absl::Status status = saved.ok() && *saved ? AwaitAbsentNodes(absl::Minutes(1)) : saved.status();
  if (status.ok()) status = work(*this);
  run_lock_.End();
  progress_.set_finished(status.ok());
  Publish();
  return status;
}

absl::StatusOr<NodeMap> Job::CurrentNodes() {
  ASSIGN_OR_RETURN(NodeMap nodes, dispatcher_.CurrentNodes());
  for (const pb::NodeStatus& node : nodes.all()) {
    const NodeId id{node.record().id()};
    connections_[id] = node.connection();
    if (excluded_.contains({id, node.connection()})) nodes.ExcludeNode(id);
  }
  return nodes;
}

void Job::ExcludeNode(NodeId node, const std::string& why) {
  excluded_.emplace(node, connections_[node]);
  Note(why);
}

void Job::ExcludeKeyHolders(const std::string& why) {
  excludes_key_holders_ = true;
  Note(why);
}

void Job::Note(const std::string& problem) {
  if (!problem.empty()) progress_.set_problem(problem);
}

absl::Status Job::Yield(absl::Duration pause) {
  Publish();
  const absl::Time resume = MonotonicNow() + pause;
  ASSIGN_OR_RETURN(const NodeMap nodes, CurrentNodes());
  // Rest while holding the run lock, so that the other jobs rest too.
  if (nodes.IsServingMounts()) {
    cancelled_.WaitForNotificationWithTimeout(
        std::min((MonotonicNow() - turn_began_) * kRestFactor, kMaxRest));
  }
  run_lock_.End();
  cancelled_.WaitForNotificationWithTimeout(resume - MonotonicNow());
  run_lock_.Take();
  turn_began_ = MonotonicNow();
  return dispatcher_.Check();
}

absl::Status Job::AwaitAbsentNodes(absl::Duration timeout) {
  while (true) {
    ASSIGN_OR_RETURN(const NodeMap nodes, CurrentNodes());
    const auto may_return = [&](const pb::NodeStatus& node) {
      return IsUnexpectedlyDown(node) && !HasBeenDownFor(node, timeout);
    };
    if (std::ranges::none_of(nodes.all(), may_return)) return absl::OkStatus();
    RETURN_IF_ERROR(Yield(absl::Milliseconds(500)));
  }
}

absl::Status Job::Survey(const std::function<void(const pb::StripeRecord&)>& visit) {
  uint64_t seen = 0;
  return ForEachStripe(*metadata_.Snapshot(), StripeId{},
                       [&](const pb::StripeRecord& record) -> absl::StatusOr<bool> {
                         visit(record);
                         if (++seen % kStripesInTurn == 0) RETURN_IF_ERROR(Yield());
                         return true;
                       });
}

absl::Status Job::Save() {
  return metadata_.CommitOrDefer([&](Transaction& transaction) {
    transaction.Put(keys::Job(order_.request_id()), progress_);
    return absl::OkStatus();
  });
}

absl::Status Job::Forget() {
  ASSIGN_OR_RETURN(const auto saved, metadata_.Snapshot()->Get(keys::Job(order_.request_id())));
  if (!saved) return absl::OkStatus();
  return metadata_.CommitOrDefer([&](Transaction& transaction) {
    transaction.Delete(keys::Job(order_.request_id()));
    return absl::OkStatus();
  });
}

}  // namespace evenfs::server
