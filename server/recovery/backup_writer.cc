#include "server/copy/copier.h"

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/base/units.h"
#include "server/chunks/stripe_table.h"
#include "server/store/schema/stripes.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Commits gather for so long, unless someone is waiting.
constexpr absl::Duration kLongestLag = absl::Seconds(10);
constexpr absl::Duration kCopyRetryPause = absl::Seconds(2);
constexpr absl::Duration kCopyTick = absl::Milliseconds(100);
constexpr absl::Duration kCheckpointRetryPause = absl::Minutes(1);
constexpr double kCheckpointFactor = 2.5;

EncodedStripe Encode(const Planner::StripePlan& plan, std::string_view payload) {
  std::vector<std::string> data;
  std::vector<NodeId> nodes;
  const size_t length = DivideRoundingUp(payload.size(), plan.data_size());
  for (const auto& shard : plan.data()) {
    data.emplace_back(payload.substr(data.size() * length, length));
    nodes.push_back(NodeId{shard.node()});
  }
  for (const uint32_t node : plan.parity_nodes()) nodes.push_back(NodeId{node});
  EncodedStripe encoded =
      EncodeStripe(StripeId{plan.id() | kCopyStripeBit}, std::move(data), nodes);
  encoded.stripe.set_pool(plan.pool());
  return encoded;
}

}  // namespace

Copier::Copier(Metadata& metadata, const Registry& registry, Planner& planner, Litter& litter,
               const std::optional<Key>& copy_key)
    : metadata_(metadata),
      planner_(planner),
      litter_(litter),
      copy_key_(copy_key),
      dispatcher_(metadata, registry, [this] { return stopping_.load(); }),
      thread_([this] { Run(); }) {}

absl::Status Copier::Await(uint64_t commit, const Cancelled& cancelled) {
  commit = std::min(commit, metadata_.ledger().last_commit());
  return AwaitState(/*checkpoint=*/false, cancelled,
                    [&](const pb::CopyState& state) { return state.commit() >= commit; });
}

absl::Status Copier::Renew(const Cancelled& cancelled) {
  const uint64_t last_part = metadata_.ledger().copy().last_part();
  return AwaitState(/*checkpoint=*/true, cancelled, [&](const pb::CopyState& state) {
    return state.complete().first_part() > last_part;
  });
}

absl::Status Copier::AwaitState(bool checkpoint, const Cancelled& cancelled,
                                const std::function<bool(const pb::CopyState&)>& reached) {
  const Deadline deadline(absl::InfiniteDuration(), cancelled);
  const absl::MutexLock lock(&mutex_);
  const uint64_t earlier_attempts = attempts_begun_;
  for (uint64_t ended = attempts_ended_; !reached(metadata_.ledger().copy());
       ended = attempts_ended_) {
    if (ended > earlier_attempts) RETURN_IF_ERROR(problem_);
    if (ended > earlier_attempts && checkpoint) RETURN_IF_ERROR(checkpoint_problem_);
    // An attempt that is under way may do all that is needed.
    if (attempts_begun_ == ended) {
      asked_ = true;
      checkpoint_asked_ |= checkpoint;
    }
    RETURN_IF_ERROR(deadline.Await(
        mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return attempts_ended_ > ended; }));
  }
  return absl::OkStatus();
}

void Copier::Describe(pb::GetStatusResponse& status) const {
  const absl::MutexLock lock(&mutex_);
  status.set_copy_lag_seconds(absl::ToInt64Seconds(MonotonicNow() - caught_up_));
  status.set_copy_problem(Message(problem_));
}

void Copier::Run() {
  NameThread("copier");
  absl::Time not_before;
  for (bool has_ids = false; !stopping_;) {
    // A failure shows when the first part needs an id.
    if (const pb::Ledger ledger = metadata_.ledger();
        !has_ids && ledger.copy().commit() < ledger.last_commit()) {
      has_ids = true;
      planner_.ReserveFirstIds().IgnoreError();
    }
    absl::ReleasableMutexLock deciding(&mutex_);
    mutex_.AwaitWithTimeout(absl::Condition(&asked_), kCopyTick);
    const pb::Ledger ledger = metadata_.ledger();
    const absl::Time start = MonotonicNow();
    if (ledger.copy().commit() >= ledger.last_commit()) caught_up_ = start;
    const bool due = start - caught_up_ >= kLongestLag ||
                     (ledger.copy().has_begun() && start >= checkpoints_paused_until_);
    if (!std::exchange(asked_, false) && (!due || start < not_before)) continue;
    const bool checkpoint = std::exchange(checkpoint_asked_, false);
    ++attempts_begun_;
    deciding.Release();

    absl::Status checkpoint_problem;
    const absl::Status status = WritePart(checkpoint, checkpoint_problem);
    // A checkpoint takes at most half the time.
    not_before = MonotonicNow() + (status.ok() ? MonotonicNow() - start : kCopyRetryPause);
    const absl::MutexLock lock(&mutex_);
    ++attempts_ended_;
    checkpoint_problem_ = checkpoint_problem;
    if (metadata_.ledger().copy().commit() >= ledger.last_commit()) caught_up_ = start;
    if (std::exchange(problem_, status) != status && !stopping_) {
      LogIfError(status, "cannot copy the metadata to the nodes, and will keep trying");
    }
  }
}

absl::Status Copier::WritePart(bool checkpoint_asked, absl::Status& checkpoint_problem) {
  using enum Draft::Checkpoint;
  RETURN_IF_ERROR(metadata_.CheckNotStale());
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  const pb::Ledger ledger = metadata_.ledger();
  // A checkpoint reads all of the store. Damage in any of it must not hold new commits back, and
  // changes that are only in memory must not get into it.
  absl::StatusOr<Draft> made = absl::UnavailableError("its last attempt has failed");
  if (checkpoint_asked || !ledger.copy().has_complete() ||
      MonotonicNow() >= checkpoints_paused_until_) {
    const absl::Status durable = metadata_.CheckDurable();
    const bool begins = checkpoint_asked || IsCheckpointDue(ledger, kCheckpointFactor);
    made = durable.ok() ? Draft::Make(*reader, begins ? kBegin : kContinue, copy_key_) : durable;
    if (!made.ok()) checkpoints_paused_until_ = MonotonicNow() + kCheckpointRetryPause;
  }
  if (!made.ok()) {
    checkpoint_problem = Annotate(made.status(), "cannot write a checkpoint of the metadata");
    if (ledger.copy().commit() >= ledger.last_commit()) return absl::OkStatus();
    made = Draft::Make(*reader, kPause, copy_key_);
    if (absl::IsFailedPrecondition(made.status())) return checkpoint_problem;
  }
  ASSIGN_OR_RETURN(const Draft draft, std::move(made));
  pb::CopyState after;
  ASSIGN_OR_RETURN(const pb::Stripe stripe, Store(draft, after));
  std::vector<StripeId> retired;
  absl::Status status = metadata_.CommitOrDefer(
      [&](Transaction& transaction) { return Record(transaction, stripe, after, retired); });
  if (!status.ok()) retired.push_back(StripeId{stripe.id()});
  for (const StripeId id : retired) litter_.Add(id);
  return status;
}

absl::StatusOr<pb::Stripe> Copier::Store(const Draft& draft, pb::CopyState& after) {
  pb::PutTerms terms;
  terms.set_use_reserve(true);
  std::map<NodeId, absl::Status> failed;
  // Each round either stores the part, or adds a node to those that are avoided.
  while (true) {
    ASSIGN_OR_RETURN(NodeMap nodes, dispatcher_.Look());
    for (const auto& [node, status] : failed) nodes.Shun(node);
    auto plan = planner_.PlaceOne(nodes.all(), draft.payload().size());
    // Nothing can be deleted until the copy has been written.
    if (absl::IsResourceExhausted(plan.status())) {
      nodes.OpenReserves(/*share=*/1, /*beyond_capacity=*/1024 * kGiB);
      plan = planner_.PlaceOne(nodes.all(), draft.payload().size());
    }
    if (!plan.ok())
      return failed.empty() ? plan.status()
                            : Annotate(failed.begin()->second, "too few nodes took it");

    EncodedStripe encoded = Encode(*plan, draft.payload());
    std::tie(*encoded.stripe.mutable_copy(), after) = draft.Name(StripeId{encoded.stripe.id()});
    *terms.mutable_standing() = metadata_.standing();
    const auto failures =
        WriteStripes(dispatcher_.directory(), {&encoded, 1}, dispatcher_.poll(), terms);
    if (failures.empty()) return encoded.stripe;
    litter_.Add(StripeId{encoded.stripe.id()});
    for (const WriteFailure& failure : failures) failed.try_emplace(failure.node, failure.status);
  }
}

absl::Status Copier::Record(Transaction& transaction, const pb::Stripe& stripe, pb::CopyState after,
                            std::vector<StripeId>& retired) {
  StripeTable stripes(transaction);
  RETURN_IF_ERROR(stripes.Add(stripe));
  RETURN_IF_ERROR(
      stripes.AddLiveBytes(StripeId{stripe.id()}, static_cast<int64_t>(ShardBytes(stripe))));
  pb::Ledger& ledger = transaction.ledger();
  if (after.complete().first_part() != ledger.copy().complete().first_part()) {
    const StripeId first{FirstIdOf(metadata_.volume().epoch()) | kCopyStripeBit};
    RETURN_IF_ERROR(ForEachStripe(transaction, first, [&](const pb::StripeRecord& part) {
      if (part.stripe().id() >= after.complete().first_part()) return false;
      retired.push_back(StripeId{part.stripe().id()});
      return true;
    }));
    for (const StripeId id : retired) RETURN_IF_ERROR(stripes.Drop(id));
  }
  stripes.Flush();
  const auto trim = [&](std::string_view key, std::string_view) {
    if (keys::LastNumber(key) > after.last_record()) return false;
    transaction.Delete(std::string(key));
    return true;
  };
  // Records that have rotted stay. The store reports that as damage.
  const absl::Status trimmed =
      transaction.Scan(keys::kAllLogged, keys::Logged(ledger.copy().last_record()), trim);
  if (!absl::IsDataLoss(trimmed)) RETURN_IF_ERROR(trimmed);
  // Recovery finds the parts for itself, so this commit needs no part of its own.
  if (after.commit() == ledger.last_commit()) after.set_commit(after.commit() + 1);
  *ledger.mutable_copy() = std::move(after);
  return absl::OkStatus();
}

}  // namespace evenfs::server
