#include "server/recovery/backup_writer.h"

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/base/units.h"
#include "server/chunks/stripe_table.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// How long commits are collected before a part is written, unless a caller is waiting.
constexpr absl::Duration kMaxLag = absl::Seconds(10);
constexpr absl::Duration kBackupRetryPause = absl::Seconds(2);
constexpr absl::Duration kBackupTick = absl::Milliseconds(100);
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
      EncodeStripe(StripeId{plan.id() | kBackupStripeBit}, std::move(data), nodes);
  encoded.stripe.set_pool(plan.pool());
  return encoded;
}

}  // namespace

MetadataBackupWriter::MetadataBackupWriter(Metadata& metadata, const Registry& registry,
                                           Planner& planner, DirtyStripeGroups& dirty_groups,
                                           const std::optional<Key>& backup_key)
    : metadata_(metadata),
      planner_(planner),
      dirty_groups_(dirty_groups),
      backup_key_(backup_key),
      dispatcher_(metadata, registry, [this] { return stopping_.load(); }),
      thread_([this] { Run(); }) {}

absl::Status MetadataBackupWriter::Await(uint64_t commit, const Cancelled& cancelled) {
  commit = std::min(commit, metadata_.counters().last_commit());
  return AwaitState(/*checkpoint=*/false, cancelled,
                    [&](const pb::BackupState& state) { return state.commit() >= commit; });
}

absl::Status MetadataBackupWriter::AwaitNewCheckpoint(const Cancelled& cancelled) {
  const uint64_t last_part = metadata_.counters().backup().last_part();
  return AwaitState(/*checkpoint=*/true, cancelled, [&](const pb::BackupState& state) {
    return state.complete().first_part() > last_part;
  });
}

absl::Status MetadataBackupWriter::AwaitState(
    bool checkpoint, const Cancelled& cancelled,
    const std::function<bool(const pb::BackupState&)>& reached) {
  const Deadline deadline(absl::InfiniteDuration(), cancelled);
  const absl::MutexLock lock(&mutex_);
  const uint64_t earlier_attempts = attempts_begun_;
  for (uint64_t ended = attempts_ended_; !reached(metadata_.counters().backup());
       ended = attempts_ended_) {
    if (ended > earlier_attempts) RETURN_IF_ERROR(problem_);
    if (ended > earlier_attempts && checkpoint) RETURN_IF_ERROR(checkpoint_problem_);
    // Ask only if no attempt is under way, since that attempt may be enough.
    if (attempts_begun_ == ended) {
      asked_ = true;
      checkpoint_asked_ |= checkpoint;
    }
    RETURN_IF_ERROR(deadline.Await(
        mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return attempts_ended_ > ended; }));
  }
  return absl::OkStatus();
}

void MetadataBackupWriter::Describe(pb::GetStatusResponse& status) const {
  const absl::MutexLock lock(&mutex_);
  status.set_backup_lag_seconds(absl::ToInt64Seconds(MonotonicNow() - caught_up_));
  status.set_backup_problem(Message(problem_));
}

void MetadataBackupWriter::Run() {
  NameThread("metadata backup");
  absl::Time not_before;
  for (bool has_ids = false; !stopping_;) {
    // A failure can be ignored here, because it is reported when the first part needs an id.
    if (const pb::VolumeCounters counters = metadata_.counters();
        !has_ids && counters.backup().commit() < counters.last_commit()) {
      has_ids = true;
      planner_.ReserveFirstIds().IgnoreError();
    }
    absl::ReleasableMutexLock deciding(&mutex_);
    mutex_.AwaitWithTimeout(absl::Condition(&asked_), kBackupTick);
    const pb::VolumeCounters counters = metadata_.counters();
    const absl::Time start = MonotonicNow();
    if (counters.backup().commit() >= counters.last_commit()) caught_up_ = start;
    const bool due = start - caught_up_ >= kMaxLag ||
                     (counters.backup().has_begun() && start >= checkpoints_paused_until_);
    if (!std::exchange(asked_, false) && (!due || start < not_before)) continue;
    const bool checkpoint = std::exchange(checkpoint_asked_, false);
    ++attempts_begun_;
    deciding.Release();

    absl::Status checkpoint_problem;
    const absl::Status status = WritePart(checkpoint, checkpoint_problem);
    // Pause for as long as the part took, so that a checkpoint uses at most half of the time.
    not_before = MonotonicNow() + (status.ok() ? MonotonicNow() - start : kBackupRetryPause);
    const absl::MutexLock lock(&mutex_);
    ++attempts_ended_;
    checkpoint_problem_ = checkpoint_problem;
    if (metadata_.counters().backup().commit() >= counters.last_commit()) caught_up_ = start;
    if (std::exchange(problem_, status) != status && !stopping_) {
      LogIfError(status, "cannot back the metadata up to the nodes, and will keep trying");
    }
  }
}

absl::Status MetadataBackupWriter::WritePart(bool checkpoint_asked,
                                             absl::Status& checkpoint_problem) {
  using enum BackupPartBuilder::Checkpoint;
  RETURN_IF_ERROR(metadata_.CheckNotStale());
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  const pb::VolumeCounters counters = metadata_.counters();
  // A checkpoint reads the whole store. It is paused if it meets damage, so that new commits are
  // still backed up. It is also paused while the store has changes that are only in memory, since
  // those must not get into the backup.
  absl::StatusOr<BackupPartBuilder> made = absl::UnavailableError("its last attempt has failed");
  if (checkpoint_asked || !counters.backup().has_complete() ||
      MonotonicNow() >= checkpoints_paused_until_) {
    const absl::Status durable = metadata_.CheckDurable();
    const bool begins = checkpoint_asked || IsCheckpointDue(counters, kCheckpointFactor);
    made = durable.ok() ? BackupPartBuilder::Make(*reader, begins ? kBegin : kContinue, backup_key_)
                        : durable;
    if (!made.ok()) checkpoints_paused_until_ = MonotonicNow() + kCheckpointRetryPause;
  }
  if (!made.ok()) {
    checkpoint_problem = Annotate(made.status(), "cannot write a checkpoint of the metadata");
    if (counters.backup().commit() >= counters.last_commit()) return absl::OkStatus();
    made = BackupPartBuilder::Make(*reader, kPause, backup_key_);
    if (absl::IsFailedPrecondition(made.status())) return checkpoint_problem;
  }
  ASSIGN_OR_RETURN(const BackupPartBuilder builder, std::move(made));
  pb::BackupState after;
  ASSIGN_OR_RETURN(const pb::Stripe stripe, Store(builder, after));
  std::vector<StripeId> retired;
  absl::Status status = metadata_.CommitOrDefer(
      [&](Transaction& transaction) { return Record(transaction, stripe, after, retired); });
  if (!status.ok()) retired.push_back(StripeId{stripe.id()});
  for (const StripeId id : retired) dirty_groups_.Add(id);
  return status;
}

absl::StatusOr<pb::Stripe> MetadataBackupWriter::Store(const BackupPartBuilder& builder,
                                                       pb::BackupState& after) {
  pb::PutOptions options;
  options.set_use_reserve(true);
  std::map<NodeId, absl::Status> failed;
  // The loop ends, because each round either stores the part or excludes another node.
  while (true) {
    ASSIGN_OR_RETURN(NodeMap nodes, dispatcher_.CurrentNodes());
    for (const auto& [node, status] : failed) nodes.ExcludeNode(node);
    auto plan = planner_.PlaceBackupStripe(nodes.all(), builder.payload().size());
    // Nothing can be deleted until the backup is written, so it may use the reserves and exceed the
    // nodes' capacities.
    if (absl::IsResourceExhausted(plan.status())) {
      nodes.CountReservesAsFree(/*share=*/1, /*beyond_capacity=*/1024 * kGiB);
      plan = planner_.PlaceBackupStripe(nodes.all(), builder.payload().size());
    }
    if (!plan.ok())
      return failed.empty() ? plan.status()
                            : Annotate(failed.begin()->second, "too few nodes took it");

    EncodedStripe encoded = Encode(*plan, builder.payload());
    std::tie(*encoded.stripe.mutable_backup(), after) =
        builder.MakeLink(StripeId{encoded.stripe.id()});
    *options.mutable_log_position() = metadata_.log_position();
    const auto failures =
        WriteStripes(dispatcher_.directory(), {&encoded, 1}, dispatcher_.poll(), options);
    if (failures.empty()) return encoded.stripe;
    dirty_groups_.Add(StripeId{encoded.stripe.id()});
    for (const WriteFailure& failure : failures) failed.try_emplace(failure.node, failure.status);
  }
}

absl::Status MetadataBackupWriter::Record(Transaction& transaction, const pb::Stripe& stripe,
                                          pb::BackupState after, std::vector<StripeId>& retired) {
  StripeTable stripes(transaction);
  RETURN_IF_ERROR(stripes.Add(stripe));
  RETURN_IF_ERROR(
      stripes.AddLiveBytes(StripeId{stripe.id()}, static_cast<int64_t>(ShardBytes(stripe))));
  pb::VolumeCounters& counters = transaction.counters();
  if (after.complete().first_part() != counters.backup().complete().first_part()) {
    const StripeId first{FirstIdOf(metadata_.volume().epoch()) | kBackupStripeBit};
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
  // Damaged log records are left in place. The store reports the damage by itself.
  const absl::Status trimmed =
      transaction.Scan(keys::kAllLogged, keys::Logged(counters.backup().last_record()), trim);
  if (!absl::IsDataLoss(trimmed)) RETURN_IF_ERROR(trimmed);
  // A recovery finds the parts without this commit, so it counts as backed up already. Otherwise
  // every part would call for another.
  if (after.commit() == counters.last_commit()) after.set_commit(after.commit() + 1);
  *counters.mutable_backup() = std::move(after);
  return absl::OkStatus();
}

}  // namespace evenfs::server
