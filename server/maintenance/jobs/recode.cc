// The change of a pool's code is one commit, after which new stripes have the new code. The old
// stripes are then rewritten a bundle at a time. Each is dropped only once its chunks are durable
// in stripes with all the new parity shards, so no data ever has less than the weaker code gives.
// The pool's `recode_marks` has the job start again by itself, until no old stripe is left.

#include "common/base/clock.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/maintenance/sweep.h"
#include "server/nodes/code_choice.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/store/request_log.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// Checks the order, and returns what it would do.
absl::StatusOr<pb::JobProgress> PlanCodeChange(Job& job, const pb::Pool& record) {
  const pb::JobOrder& order = job.order();
  ASSIGN_OR_RETURN(const NodeMap nodes, job.CurrentNodes());
  Pool pool = PoolOf(nodes.all(), PoolId{record.id()});
  pool.record = record;
  const Pool wanted = WithCode(pool, order.data_shards(), order.parity_shards());
  const bool is_same = pool.k() == wanted.k() && pool.m() == wanted.m();
  const bool has_work = !is_same || record.recode_marks() != 0;
  uint64_t live_bytes = 0;
  uint64_t rewritten_bytes = 0;
  pb::JobProgress plan;
  pb::CodeChange& change = *plan.mutable_code_change();
  RETURN_IF_ERROR(job.Survey([&](const pb::StripeRecord& each) {
    const pb::Stripe& stripe = each.stripe();
    if (stripe.pool() != record.id() || stripe.has_backup() || each.live_bytes() == 0) return;
    const bool is_rewritten =
        has_work && (HasOtherCode(stripe, wanted.record) || IsNarrow(each, wanted.k()));
    live_bytes += each.live_bytes();
    if (is_rewritten) rewritten_bytes += each.live_bytes();
    change.set_raw_bytes_before(change.raw_bytes_before() + ShardBytes(stripe));
  }));
  change.set_raw_bytes_after(has_work ? RawBytesWith(wanted, live_bytes)
                                      : change.raw_bytes_before());
  change.set_former_data_shards(pool.k());
  change.set_former_parity_shards(pool.m());
  plan.set_rewritten_bytes(rewritten_bytes);
  plan.set_total_bytes(rewritten_bytes);
  if (is_same) return plan;
  RETURN_IF_ERROR(
      ApproveCode(nodes, pool, wanted, live_bytes, change.raw_bytes_before(), order.force()));
  return plan;
}

absl::Status ChangeCode(Job& job) {
  const pb::JobOrder& order = job.order();
  RETURN_IF_ERROR(CheckCode(order.data_shards(), order.parity_shards()));
  const RequestLogEntry logged(Scope{}, order);
  ASSIGN_OR_RETURN(const auto done, logged.Find<pb::CodeChange>(*job.metadata().Snapshot()));
  if (done) {
    *job.progress().mutable_code_change() = *done;
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const pb::Pool before, FindPool(*job.metadata().Snapshot(), order.pool()));
  ASSIGN_OR_RETURN(const pb::JobProgress plan, PlanCodeChange(job, before));
  if (order.dry_run()) {
    job.progress().MergeFrom(plan);
    return absl::OkStatus();
  }
  *job.progress().mutable_code_change() = plan.code_change();
  return job.metadata().Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(pb::Pool pool, FindPool(transaction, order.pool()));
    if (pool.data_shards() != before.data_shards() ||
        pool.parity_shards() != before.parity_shards())
      return absl::FailedPreconditionError("the pool's code has just been changed; try again");
    pool.set_data_shards(order.data_shards());
    pool.set_parity_shards(order.parity_shards());
    pool.set_recode_marks(pool.recode_marks() + 1);
    transaction.Put(keys::Pool(PoolId{pool.id()}), pool);
    return logged.Record(transaction, plan.code_change());
  });
}

class Recoding {
 public:
  explicit Recoding(Job& job) : job_(job) {}

  RelocationPolicy Policy() {
    return {&Rank, std::bind_front(&Recoding::ChooseAction, this), /*frees_space=*/true};
  }

 private:
  struct PoolState {
    bool is_low = false;
    bool lacks_nodes = false;  // Too few are up for stripes of the full width.
    bool awaits_node = false;  // A node is down, and may be back soon.
  };

  // The metadata backup goes first, because it is small and all files depend on it. Dead stripes
  // are picked too, which drops them, since a backup could otherwise bring their chunks back.
  static std::optional<int> Rank(const pb::StripeRecord& record, const NodeMap& nodes) {
    const pb::Stripe& stripe = record.stripe();
    const pb::Pool& pool = nodes.PoolRecordOf(stripe);
    if (stripe.has_backup()) {
      const bool is_weak = std::cmp_less(ParityShards(stripe), MaxParity(nodes.all()));
      return is_weak || stripe.data_shards() > pool.data_shards() ? std::optional(0) : std::nullopt;
    }
    if (pool.recode_marks() == 0) return std::nullopt;
    if (HasOtherCode(stripe, pool)) return 1;
    return IsNarrow(record, nodes.Width(PoolId{pool.id()})) ? std::optional(2) : std::nullopt;
  }

  StripeAction ChooseAction(const pb::StripeRecord& record, NodeMap& nodes) {
    using enum StripeAction::Rewrite;
    const pb::Stripe& stripe = record.stripe();
    const pb::Pool& pool = nodes.PoolRecordOf(stripe);
    if (stripe.has_backup()) return {.rewrite = kYes};
    if (!HasOtherCode(stripe, pool)) return {.rewrite = kOnlyToSave};
    const uint32_t width = nodes.Width(PoolId{pool.id()});
    if (width == 0 || nodes.SpareNodes(record) < 0) return {.leaves_work = true};
    const PoolState state = StateOf(PoolId{pool.id()}, nodes);
    // A stripe that is written narrow must be written again later. That pays only if it gains
    // parity, and if the missing node is not about to return.
    const bool gains_parity = std::cmp_less(ParityShards(stripe), pool.parity_shards());
    if (state.lacks_nodes && (!gains_parity || state.awaits_node)) return {.leaves_work = true};
    const uint64_t needed = record.live_bytes() * (width + pool.parity_shards()) / width;
    if (state.is_low && needed > ShardBytes(stripe)) {
      job_.Note("under a tenth of the pool is free, and the new code takes more room");
      return {.leaves_work = true};
    }
    return {.rewrite = kYes};
  }

  // The state is kept for a moment, because measuring it costs more than judging a stripe.
  PoolState StateOf(PoolId id, const NodeMap& nodes) {
    auto& [measured, state] = states_[id];
    if (MonotonicNow() - measured < absl::Milliseconds(100)) return state;
    const Pool pool = PoolOf(nodes.all(), id);
    measured = MonotonicNow();
    state.is_low = IsLow(MeasureSpace(pool));
    state.lacks_nodes = pool.Count(TakesShards) < pool.k() + pool.m();
    state.awaits_node = std::ranges::any_of(pool.nodes, [&](const pb::NodeStatus* node) {
      return IsUnexpectedlyDown(*node) && !NeedsRebuild(*node, job_.options().repair_delay);
    });
    return state;
  }

  Job& job_;
  std::map<PoolId, std::pair<absl::Time, PoolState>> states_;
};

// Clears the marks that have not risen since `before`. Returns whether none is left.
absl::StatusOr<bool> ClearRecodeMarks(Metadata& metadata, const PoolRecords& before) {
  bool all = true;
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(PoolRecords pools, ReadPools(transaction));
    for (auto& [id, pool] : pools) {
      if (pool.recode_marks() == 0) continue;
      if (!before.contains(id) || before.at(id).recode_marks() != pool.recode_marks()) {
        all = false;
        continue;
      }
      pool.clear_recode_marks();
      transaction.Put(keys::Pool(id), pool);
    }
    return absl::OkStatus();
  }));
  return all;
}

}  // namespace

absl::Status Recode(Job& job, const RelocationContext& context) {
  if (!job.order().automatic()) RETURN_IF_ERROR(ChangeCode(job));
  if (job.order().dry_run()) return absl::OkStatus();
  // After a restart the nodes may come up later than the server.
  RETURN_IF_ERROR(job.AwaitAbsentNodes(absl::Seconds(15)));
  Recoding recoding(job);
  for (bool done = false; !done;) {
    ASSIGN_OR_RETURN(const PoolRecords before, ReadPools(*job.metadata().Snapshot()));
    RETURN_IF_ERROR(Relocate(job, context, recoding.Policy()));
    if (job.progress().stripes_left() > 0) return absl::OkStatus();
    ASSIGN_OR_RETURN(done, ClearRecodeMarks(job.metadata(), before));
  }
  job.Note(Message(context.backup_writer.AwaitLatest(job.dispatcher().poll())));
  job.Note(Message(context.sweeper.SweepDirtyGroups(job)));
  return job.dispatcher().Check();
}

}  // namespace evenfs::server
