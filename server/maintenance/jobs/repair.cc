#include <bit>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/stripe/erasure_code.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/maintenance/sweep.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

constexpr int kRankOfSpreading = kMaxShards;
constexpr int kRankOfWidening = kRankOfSpreading + 1;
// Narrowing rewrites all the data, and widening does so again when the node returns. So an
// automatic repair waits this long for a node that is merely down.
constexpr absl::Duration kOutageBeforeNarrowing = absl::Hours(24);

uint64_t ShardsToRebuild(const pb::StripeRecord& record, const NodeMap& nodes,
                         const RepairOptions& options) {
  return BadShards(record) | nodes.ShardsOn(record.stripe(), options.is_gone);
}

// Whether a damaged shard can be rebuilt on the node that holds it. The new file replaces the old
// one, so half of the node's reserve may be borrowed.
bool CanRebuildInPlace(const pb::NodeStatus& node, uint64_t bytes) {
  return TakesShards(node) && node.free_bytes() + node.report().reserve_bytes() / 2 > bytes;
}

// Moves shards to failure domains that have fewer, until the stripe is no longer crowded.
StripeAction ChooseSpreading(const pb::StripeRecord& record, NodeMap& nodes, uint32_t width) {
  StripeAction action;
  pb::Stripe stripe = record.stripe();
  for (int index = 0; index < stripe.shards_size() && nodes.IsCrowded(stripe); ++index) {
    const int neighbours = nodes.Neighbours(stripe, index, NodeId{stripe.shards(index).node()});
    const std::optional<NodeId> target = nodes.ChooseTarget(stripe, index, [&](NodeId to) {
      return nodes.Neighbours(stripe, index, to) < neighbours && !ShardOn(record.stripe(), to);
    });
    if (target) action.Move(stripe, index, *target, nodes);
  }
  action.leaves_work = nodes.IsCrowded(stripe);
  if (action.moves.empty() && IsNarrow(record, width))
    action.rewrite = StripeAction::Rewrite::kOnlyToSave;
  return action;
}

StripeAction ChooseRepair(const pb::StripeRecord& record, NodeMap& nodes,
                          const RepairOptions& options, uint32_t width) {
  const uint64_t needed = ShardsToRebuild(record, nodes, options);
  if (needed == 0 && nodes.IsCrowded(record.stripe())) return ChooseSpreading(record, nodes, width);
  if (needed == 0) return {.rewrite = StripeAction::Rewrite::kOnlyToSave};
  StripeAction rewrite = width > 0 ? StripeAction{.rewrite = StripeAction::Rewrite::kYes}
                                   : StripeAction{.leaves_work = true};
  // If more of the stripe's nodes are down than it has parity shards, wait, since the likely cause
  // is an outage that will end. Failing disks are not counted, because what can still be read from
  // them must be saved now.
  const uint64_t away = nodes.ShardsOn(record.stripe(), [](const auto& node) {
    return IsUnexpectedlyDown(node) && !HasFailingDisk(node);
  });
  if (std::popcount(away) > ParityShards(record.stripe()) && !record.stripe().has_backup()) {
    return {.leaves_work = true};
  }
  if (record.wrong_shards() != 0 || nodes.SpareNodes(record) < 0) return rewrite;

  StripeAction action;
  pb::Stripe stripe = record.stripe();
  for (int index = 0; index < stripe.shards_size(); ++index) {
    if ((needed & ShardBit(index)) == 0) continue;
    const pb::Shard& shard = stripe.shards(index);
    const std::optional<NodeId> target = CanRebuildInPlace(nodes.HolderOf(shard), shard.length())
                                             ? NodeId{shard.node()}
                                             : nodes.ChooseTarget(stripe, index);
    if (target) {
      action.Move(stripe, index, *target, nodes);
    } else if (width > 0 && (stripe.has_backup() || options.may_narrow(nodes.HolderOf(shard)))) {
      return rewrite;
    } else {
      action.leaves_work = true;
    }
  }
  return action;
}

}  // namespace

bool IsNarrow(const pb::StripeRecord& record, uint32_t width) {
  // A stripe with less live data than this for each shard of the full width is narrow because it
  // has little data, and is left to collection.
  constexpr uint64_t kMinWidenedShard = 64 * kKiB;
  return !record.stripe().has_backup() && record.stripe().data_shards() < width &&
         record.live_bytes() >= width * kMinWidenedShard;
}

RelocationPolicy RepairPolicy(RepairOptions options) {
  const auto rank = [options](const pb::StripeRecord& record,
                              const NodeMap& nodes) -> std::optional<int> {
    if (ShardsToRebuild(record, nodes, options) != 0) return std::max(nodes.SpareNodes(record), -1);
    if (nodes.IsCrowded(record.stripe()) && nodes.Unreadable(record) == 0) return kRankOfSpreading;
    if (nodes.PoolRecordOf(record.stripe()).recode_marks() == 0 &&
        IsNarrow(record, nodes.Width(PoolId{record.stripe().pool()})) &&
        nodes.Unreadable(record) == 0)
      return kRankOfWidening;
    // This part of the metadata backup was written while the pool with the most parity was down.
    if (record.stripe().has_backup() &&
        std::cmp_less(ParityShards(record.stripe()), MaxParity(nodes.all())))
      return kRankOfWidening;
    return std::nullopt;
  };
  return {rank, [options = std::move(options)](const pb::StripeRecord& record, NodeMap& nodes) {
            return ChooseRepair(record, nodes, options,
                                nodes.Width(PoolId{record.stripe().pool()}));
          }};
}

absl::Status Repair(Job& job, const RelocationContext& context) {
  const bool automatic = job.order().automatic();
  if (!automatic && !job.order().dry_run()) job.Note(Message(context.sweeper.SweepAll(job)));
  const absl::Duration delay = automatic ? job.options().repair_delay : absl::ZeroDuration();
  const auto is_gone = [delay](const pb::NodeStatus& node) { return NeedsRebuild(node, delay); };
  // Narrower stripes take more space. An automatic repair does not narrow while space is low, so
  // that users can still write.
  bool low = false;
  absl::Time measured = absl::InfinitePast();
  const auto may_narrow = [&](const pb::NodeStatus& holder) {
    if (!automatic) return true;
    if (MonotonicNow() - measured > absl::Seconds(1)) {
      const auto nodes = job.registry().Nodes();
      job.Note(Message(nodes.status()));
      low = !nodes.ok() || IsAnyPoolLow(*nodes);
      measured = MonotonicNow();
    }
    const bool is_dead = IsRemoved(holder.record()) || HasFailingDisk(holder) ||
                         holder.fault().kind() == pb::Fault::DISK_HANGS;
    return !low &&
           (holder.up() ||
            HasBeenDownFor(holder, is_dead ? delay : std::max(delay, kOutageBeforeNarrowing)));
  };
  return Relocate(job, context, RepairPolicy({is_gone, may_narrow}));
}

}  // namespace evenfs::server
