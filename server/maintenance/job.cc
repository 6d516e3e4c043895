#include "server/maintenance/job.h"

#include "common/base/clock.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// While mounts are using the nodes, upkeep rests for so much of the time that it has worked.
constexpr double kRestFactor = 1.25;
constexpr absl::Duration kLongestRest = absl::Seconds(5);
constexpr uint64_t kStripesInTurn = 16'384;

}  // namespace

Job::Job(Core& core, const UpkeepOptions& options, Turns& turns, pb::JobProgress progress)
    : core_(core),
      options_(options),
      turns_(turns),
      order_(progress.order()),
      started_(MonotonicNow() - absl::Milliseconds(progress.elapsed_ms())),
      dispatcher_(core.metadata, core.registry, [this] { return cancelled_.HasBeenNotified(); }),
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

absl::Status Job::Run(Work work) {
  turns_.Take();
  turn_began_ = MonotonicNow();
  // After a restart, the nodes may be later than the server.
  const auto saved = core_.metadata.Snapshot()->Get(keys::Job(order_.ticket()));
  absl::Status status = saved.ok() && *saved ? AwaitAbsentNodes(absl::Minutes(1)) : saved.status();
  if (status.ok()) status = work(*this);
  turns_.End();
  progress_.set_finished(status.ok());
  Publish();
  return status;
}

absl::StatusOr<NodeMap> Job::Look() {
  ASSIGN_OR_RETURN(NodeMap nodes, dispatcher_.Look());
  for (const pb::NodeStatus& node : nodes.all()) {
    const NodeId id{node.record().id()};
    connections_[id] = node.connection();
    if (shunned_.contains({id, node.connection()})) nodes.Shun(id);
  }
  return nodes;
}

void Job::Shun(NodeId node, const std::string& why) {
  shunned_.emplace(node, connections_[node]);
  Note(why);
}

void Job::Note(const std::string& problem) {
  if (!problem.empty()) progress_.set_problem(problem);
}

absl::Status Job::Yield(absl::Duration pause) {
  Publish();
  const absl::Time resume = MonotonicNow() + pause;
  ASSIGN_OR_RETURN(const NodeMap nodes, Look());
  // Within the turn, so that the other jobs rest too.
  if (nodes.IsServingMounts()) {
    cancelled_.WaitForNotificationWithTimeout(
        std::min((MonotonicNow() - turn_began_) * kRestFactor, kLongestRest));
  }
  turns_.End();
  cancelled_.WaitForNotificationWithTimeout(resume - MonotonicNow());
  turns_.Take();
  turn_began_ = MonotonicNow();
  return dispatcher_.Check();
}

absl::Status Job::AwaitAbsentNodes(absl::Duration patience) {
  while (true) {
    ASSIGN_OR_RETURN(const NodeMap nodes, Look());
    const auto may_return = [&](const pb::NodeStatus& node) {
      return IsMissed(node) && !HasBeenDownFor(node, patience);
    };
    if (std::ranges::none_of(nodes.all(), may_return)) return absl::OkStatus();
    RETURN_IF_ERROR(Yield(absl::Milliseconds(500)));
  }
}

absl::Status Job::Survey(const std::function<void(const pb::StripeRecord&)>& visit) {
  uint64_t seen = 0;
  return ForEachStripe(*core_.metadata.Snapshot(), StripeId{},
                       [&](const pb::StripeRecord& record) -> absl::StatusOr<bool> {
                         visit(record);
                         if (++seen % kStripesInTurn == 0) RETURN_IF_ERROR(Yield());
                         return true;
                       });
}

absl::Status Job::Save() {
  return core_.metadata.CommitOrDefer([&](Transaction& transaction) {
    transaction.Put(keys::Job(order_.ticket()), progress_);
    return absl::OkStatus();
  });
}

absl::Status Job::Forget() {
  ASSIGN_OR_RETURN(const auto saved, core_.metadata.Snapshot()->Get(keys::Job(order_.ticket())));
  if (!saved) return absl::OkStatus();
  return core_.metadata.CommitOrDefer([&](Transaction& transaction) {
    transaction.Delete(keys::Job(order_.ticket()));
    return absl::OkStatus();
  });
}

}  // namespace evenfs::server
