#include "common/base/units.h"
#include "common/text/quantities.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/maintenance/sweep.h"
#include "server/nodes/node_records.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

class NodeDrain {
 public:
  NodeDrain(Job& job, const RelocationContext& context, const pb::NodeRecord& node)
      : job_(job), context_(context), node_{node.id()}, name_(node.description().name()) {}

  absl::Status Run(pb::NodeState state) {
    if (state == pb::NODE_STATE_ACTIVE) RETURN_IF_ERROR(Approve());
    if (job_.order().dry_run()) return Relocate(job_, context_, policy_);
    if (state == pb::NODE_STATE_ACTIVE) {
      RETURN_IF_ERROR(Change(pb::NODE_STATE_ACTIVE, pb::NODE_STATE_DRAINING));
    }
    begun_ = true;
    // Repeat until the node is empty, because batches that were planned before the drain began may
    // still commit shards on it.
    for (bool drained = state == pb::NODE_STATE_DRAINED; !drained;) {
      ASSIGN_OR_RETURN(const NodeMap before, job_.CurrentNodes());
      RETURN_IF_ERROR(Relocate(job_, context_, policy_));
      if (job_.progress().stripes_left() > 0) return GiveUp(before.signature());
      RETURN_IF_ERROR(context_.backup_writer.AwaitLatest(job_.dispatcher().poll()));
      ASSIGN_OR_RETURN(drained, Conclude());
      RETURN_IF_ERROR(job_.Yield(drained ? absl::ZeroDuration() : absl::Milliseconds(100)));
    }
    RETURN_IF_ERROR(context_.backup_writer.AwaitLatest(job_.dispatcher().poll()));
    return context_.sweeper.SweepDirtyGroups(job_);
  }

 private:
  std::optional<int> Rank(const pb::StripeRecord& record, const NodeMap& nodes) const {
    if (!ShardOn(record.stripe(), node_) || (begun_ && IsActive(nodes[node_]))) return std::nullopt;
    return record.live_bytes() > 0;
  }

  StripeAction ChooseAction(const pb::StripeRecord& record, NodeMap& nodes) const {
    pb::Stripe stripe = record.stripe();
    const int index = ShardOn(stripe, node_).value_or(0);
    const std::optional<NodeId> target = nodes.ChooseTarget(stripe, index);
    if (!target && stripe.has_backup()) return {.rewrite = StripeAction::Rewrite::kYes};
    // With hash placement, rewrite the stripe, so that each chunk goes to its new owner on the
    // ring. Moving the shard would put them all on one node.
    const bool by_ring = job_.metadata().volume().options().placement() == pb::PLACEMENT_HASH;
    if (target && by_ring && !stripe.has_backup() && std::cmp_less(index, stripe.data_shards()))
      return {.rewrite = StripeAction::Rewrite::kYes};
    StripeAction action{.leaves_work = !target};
    if (target) action.Move(stripe, index, *target, nodes);
    return action;
  }

  absl::Status Approve() {
    ASSIGN_OR_RETURN(const NodeMap nodes, job_.CurrentNodes());
    const pb::Pool& code = nodes[node_].pool();
    const size_t others =
        SaturatingMinus(PoolOf(nodes.all(), PoolId{code.id()}).Count(IsActive), 1);
    // The pool must keep enough nodes for its code only if it is the only pool, or if this node
    // holds file data. The metadata backup can move to another pool.
    bool is_needed = PoolsOf(nodes.all()).size() == 1;
    if (!is_needed) {
      RETURN_IF_ERROR(job_.Survey([&](const pb::StripeRecord& record) {
        is_needed |= !record.stripe().has_backup() && record.live_bytes() > 0 &&
                     ShardOn(record.stripe(), node_);
      }));
    }
    if (is_needed && others < code.data_shards() + code.parity_shards()) {
      return Error(
          Code::kFailedPrecondition,
          "{} stays: without it {} would be left, and the code {}+{} needs {}; add a node first",
          name_, CountOf(others, "node"), code.data_shards(), code.parity_shards(),
          code.data_shards() + code.parity_shards());
    }
    ASSIGN_OR_RETURN(const pb::JobProgress estimate, EstimateRelocation(job_, context_, policy_));
    if (estimate.stripes_left() == 0) return absl::OkStatus();
    return Error(Code::kResourceExhausted,
                 "{} stays: the other nodes that are up have no room for {} of its shards; add or "
                 "start a node, or delete something and run 'evenfs gc --now'",
                 name_, estimate.stripes_left());
  }

  absl::Status GiveUp(uint64_t signature) {
    ASSIGN_OR_RETURN(const NodeMap nodes, job_.CurrentNodes());
    const std::string& problem = job_.progress().problem();
    const std::string cause =
        fmt::format("{} could not be moved ({})", CountOf(job_.progress().stripes_left(), "shard"),
                    problem.empty() ? "no other node has room" : problem);
    if (std::ranges::any_of(nodes.all(), IsUnexpectedlyDown) || nodes.signature() != signature) {
      return Error(Code::kFailedPrecondition,
                   "{}; the drain goes on by itself when all nodes are up, or end it with 'evenfs "
                   "node drain {} --cancel'",
                   cause, name_);
    }
    RETURN_IF_ERROR(Change(pb::NODE_STATE_DRAINING, pb::NODE_STATE_ACTIVE));
    return Error(Code::kResourceExhausted,
                 "{} stays: {}; make room or add a node, and drain it again", name_, cause);
  }

  absl::Status CheckState(const pb::NodeRecord& record, pb::NodeState expected) const {
    if (record.state() == expected) return absl::OkStatus();
    return Error(Code::kFailedPrecondition, "the drain of {} has been called off", name_);
  }

  absl::Status Change(pb::NodeState from, pb::NodeState to) {
    return UpdateNode(job_.metadata(), node_, [&](pb::NodeRecord& record) {
      if (record.state() != to) RETURN_IF_ERROR(CheckState(record, from));
      record.set_state(to);
      return absl::OkStatus();
    });
  }

  absl::StatusOr<bool> Conclude() {
    bool drained = false;
    RETURN_IF_ERROR(UpdateNode(job_.metadata(), node_, [&](pb::NodeRecord& record) {
      if (record.state() != pb::NODE_STATE_DRAINED)
        RETURN_IF_ERROR(CheckState(record, pb::NODE_STATE_DRAINING));
      drained = record.shard_bytes() == 0;
      if (drained) record.set_state(pb::NODE_STATE_DRAINED);
      return absl::OkStatus();
    }));
    return drained;
  }

  Job& job_;
  const RelocationContext& context_;
  const NodeId node_;
  const std::string name_;
  const RelocationPolicy policy_{std::bind_front(&NodeDrain::Rank, this),
                                 std::bind_front(&NodeDrain::ChooseAction, this)};
  bool begun_ = false;
};

}  // namespace

absl::Status Drain(Job& job, const RelocationContext& context) {
  ASSIGN_OR_RETURN(const auto node, FindNode(*job.metadata().Snapshot(), job.order().node()));
  if (job.order().automatic() && node.state() != pb::NODE_STATE_DRAINING) return absl::OkStatus();
  return NodeDrain(job, context, node).Run(node.state());
}

}  // namespace evenfs::server
