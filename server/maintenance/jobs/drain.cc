#include "common/base/units.h"
#include "common/text/quantities.h"
#include "server/jobs/jobs.h"
#include "server/nodes/node_records.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"
#include "server/upkeep/sweep.h"

namespace evenfs::server {
namespace {

class NodeDrain {
 public:
  NodeDrain(Job& job, const pb::NodeRecord& node)
      : job_(job), core_(job.core()), node_{node.id()}, name_(node.description().name()) {}

  absl::Status Run(pb::NodeState state) {
    if (state == pb::NODE_STATE_ACTIVE) RETURN_IF_ERROR(Approve());
    if (job_.order().dry_run()) return Relocate(job_, policy_);
    if (state == pb::NODE_STATE_ACTIVE) {
      RETURN_IF_ERROR(Change(pb::NODE_STATE_ACTIVE, pb::NODE_STATE_DRAINING));
    }
    begun_ = true;
    // Batches that were planned before the drain began may still bring the node shards.
    for (bool drained = state == pb::NODE_STATE_DRAINED; !drained;) {
      ASSIGN_OR_RETURN(const NodeMap before, job_.Look());
      RETURN_IF_ERROR(Relocate(job_, policy_));
      if (job_.progress().stripes_left() > 0) return GiveUp(before.signature());
      RETURN_IF_ERROR(core_.copier.AwaitLatest(job_.dispatcher().poll()));
      ASSIGN_OR_RETURN(drained, Conclude());
      RETURN_IF_ERROR(job_.Yield(drained ? absl::ZeroDuration() : absl::Milliseconds(100)));
    }
    RETURN_IF_ERROR(core_.copier.AwaitLatest(job_.dispatcher().poll()));
    return SweepLitter(job_);
  }

 private:
  std::optional<int> Rank(const pb::StripeRecord& record, const NodeMap& nodes) const {
    if (!ShardOn(record.stripe(), node_) || (begun_ && IsActive(nodes[node_]))) return std::nullopt;
    return record.live_bytes() > 0;
  }

  Prescription Prescribe(const pb::StripeRecord& record, NodeMap& nodes) const {
    pb::Stripe stripe = record.stripe();
    const int index = ShardOn(stripe, node_).value_or(0);
    const std::optional<NodeId> target = nodes.ChooseTarget(stripe, index);
    if (!target && stripe.has_copy()) return {.rewrite = Prescription::Rewrite::kYes};
    // Its chunks go where the ring now says, and not all to one node.
    const bool by_ring = core_.metadata.volume().options().placement() == pb::PLACEMENT_HASH;
    if (target && by_ring && !stripe.has_copy() && std::cmp_less(index, stripe.data_shards()))
      return {.rewrite = Prescription::Rewrite::kYes};
    Prescription prescription{.falls_short = !target};
    if (target) prescription.Move(stripe, index, *target, nodes);
    return prescription;
  }

  absl::Status Approve() {
    ASSIGN_OR_RETURN(const NodeMap nodes, job_.Look());
    const pb::Pool& code = nodes[node_].pool();
    const size_t others =
        SaturatingMinus(PoolOf(nodes.all(), PoolId{code.id()}).Count(IsActive), 1);
    // The metadata copy can go to another pool.
    bool is_needed = PoolsOf(nodes.all()).size() == 1;
    if (!is_needed) {
      RETURN_IF_ERROR(job_.Survey([&](const pb::StripeRecord& record) {
        is_needed |= !record.stripe().has_copy() && record.live_bytes() > 0 &&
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
    ASSIGN_OR_RETURN(const pb::JobProgress forecast, Forecast(job_, policy_));
    if (forecast.stripes_left() == 0) return absl::OkStatus();
    return Error(Code::kResourceExhausted,
                 "{} stays: the other nodes that are up have no room for {} of its shards; add or "
                 "start a node, or delete something and run 'evenfs gc --now'",
                 name_, forecast.stripes_left());
  }

  absl::Status GiveUp(uint64_t signature) {
    ASSIGN_OR_RETURN(const NodeMap nodes, job_.Look());
    const std::string& problem = job_.progress().problem();
    const std::string cause =
        fmt::format("{} could not be moved ({})", CountOf(job_.progress().stripes_left(), "shard"),
                    problem.empty() ? "no other node has room" : problem);
    if (std::ranges::any_of(nodes.all(), IsMissed) || nodes.signature() != signature) {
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
    return UpdateNode(core_.metadata, node_, [&](pb::NodeRecord& record) {
      if (record.state() != to) RETURN_IF_ERROR(CheckState(record, from));
      record.set_state(to);
      return absl::OkStatus();
    });
  }

  absl::StatusOr<bool> Conclude() {
    bool drained = false;
    RETURN_IF_ERROR(UpdateNode(core_.metadata, node_, [&](pb::NodeRecord& record) {
      if (record.state() != pb::NODE_STATE_DRAINED)
        RETURN_IF_ERROR(CheckState(record, pb::NODE_STATE_DRAINING));
      drained = record.shard_bytes() == 0;
      if (drained) record.set_state(pb::NODE_STATE_DRAINED);
      return absl::OkStatus();
    }));
    return drained;
  }

  Job& job_;
  Core& core_;
  const NodeId node_;
  const std::string name_;
  const RelocationPolicy policy_{std::bind_front(&NodeDrain::Rank, this),
                                 std::bind_front(&NodeDrain::Prescribe, this)};
  bool begun_ = false;
};

}  // namespace

absl::Status Drain(Job& job) {
  ASSIGN_OR_RETURN(const auto node, FindNode(*job.core().metadata.Snapshot(), job.order().node()));
  if (job.order().automatic() && node.state() != pb::NODE_STATE_DRAINING) return absl::OkStatus();
  return NodeDrain(job, node).Run(node.state());
}

}  // namespace evenfs::server
