#include <bit>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/stripe/erasure_code.h"
#include "server/jobs/jobs.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"
#include "server/upkeep/sweep.h"

namespace evenfs::server {
namespace {

constexpr int kRankOfSpreading = kMostShards;
constexpr int kRankOfWidening = kRankOfSpreading + 1;
// A stripe with less than this for each shard is narrow for want of data, and is left to
// collection.
constexpr uint64_t kShortestWidenedShard = 64 * kKiB;
// Narrowing rewrites all the data, and again when the node returns.
constexpr absl::Duration kOutageBeforeNarrowing = absl::Hours(24);

uint64_t ShardsToRebuild(const pb::StripeRecord& record, const NodeMap& nodes,
                         const RepairTerms& terms) {
  return BadShards(record) | nodes.ShardsOn(record.stripe(), terms.is_gone);
}

bool IsNarrow(const pb::StripeRecord& record, uint32_t width) {
  return !record.stripe().has_copy() && record.stripe().data_shards() < width &&
         record.live_bytes() >= width * kShortestWidenedShard;
}

// A damaged file is replaced, so a part of the reserve may be borrowed.
bool CanMend(const pb::NodeStatus& node, uint64_t bytes) {
  return TakesShards(node) && node.free_bytes() + node.report().reserve_bytes() / 2 > bytes;
}

// Moves shards to failure domains that have fewer, until the stripe is no longer crowded.
Prescription PrescribeSpreading(const pb::StripeRecord& record, NodeMap& nodes, uint32_t width) {
  Prescription prescription;
  pb::Stripe stripe = record.stripe();
  for (int index = 0; index < stripe.shards_size() && nodes.IsCrowded(stripe); ++index) {
    const int neighbours = nodes.Neighbours(stripe, index, NodeId{stripe.shards(index).node()});
    const std::optional<NodeId> target = nodes.ChooseTarget(stripe, index, [&](NodeId to) {
      return nodes.Neighbours(stripe, index, to) < neighbours && !ShardOn(record.stripe(), to);
    });
    if (target) prescription.Move(stripe, index, *target, nodes);
  }
  prescription.falls_short = nodes.IsCrowded(stripe);
  if (prescription.moves.empty() && IsNarrow(record, width))
    prescription.rewrite = Prescription::Rewrite::kOnlyToSave;
  return prescription;
}

Prescription PrescribeRepair(const pb::StripeRecord& record, NodeMap& nodes,
                             const RepairTerms& terms, uint32_t width) {
  const uint64_t needed = ShardsToRebuild(record, nodes, terms);
  if (needed == 0 && nodes.IsCrowded(record.stripe()))
    return PrescribeSpreading(record, nodes, width);
  if (needed == 0) return {.rewrite = Prescription::Rewrite::kOnlyToSave};
  Prescription rewrite = width > 0 ? Prescription{.rewrite = Prescription::Rewrite::kYes}
                                   : Prescription{.falls_short = true};
  // With that many members away, the likely cause is an outage that will end.
  // A failing disk is another matter: what can still be read of it must be saved now.
  const uint64_t away = nodes.ShardsOn(
      record.stripe(), [](const auto& node) { return IsMissed(node) && !HasFailingDisk(node); });
  if (std::popcount(away) > ParityShards(record.stripe()) && !record.stripe().has_copy()) {
    return {.falls_short = true};
  }
  if (record.wrong_shards() != 0 || nodes.SpareNodes(record) < 0) return rewrite;

  Prescription prescription;
  pb::Stripe stripe = record.stripe();
  for (int index = 0; index < stripe.shards_size(); ++index) {
    if ((needed & ShardBit(index)) == 0) continue;
    const pb::Shard& shard = stripe.shards(index);
    const std::optional<NodeId> target = CanMend(nodes.HolderOf(shard), shard.length())
                                             ? NodeId{shard.node()}
                                             : nodes.ChooseTarget(stripe, index);
    if (target) {
      prescription.Move(stripe, index, *target, nodes);
    } else if (width > 0 && (stripe.has_copy() || terms.may_narrow(nodes.HolderOf(shard)))) {
      return rewrite;
    } else {
      prescription.falls_short = true;
    }
  }
  return prescription;
}

}  // namespace

RelocationPolicy RepairPolicy(RepairTerms terms) {
  const auto rank = [terms](const pb::StripeRecord& record,
                            const NodeMap& nodes) -> std::optional<int> {
    if (ShardsToRebuild(record, nodes, terms) != 0) return std::max(nodes.SpareNodes(record), -1);
    if (nodes.IsCrowded(record.stripe()) && nodes.Unreadable(record) == 0) return kRankOfSpreading;
    if (IsNarrow(record, nodes.Width(PoolId{record.stripe().pool()})) &&
        nodes.Unreadable(record) == 0)
      return kRankOfWidening;
    // It was written while the pool with most parity was away.
    if (record.stripe().has_copy() &&
        std::cmp_less(ParityShards(record.stripe()), MostParity(nodes.all())))
      return kRankOfWidening;
    return std::nullopt;
  };
  return {rank, [terms = std::move(terms)](const pb::StripeRecord& record, NodeMap& nodes) {
            return PrescribeRepair(record, nodes, terms,
                                   nodes.Width(PoolId{record.stripe().pool()}));
          }};
}

absl::Status Repair(Job& job) {
  const bool automatic = job.order().automatic();
  if (!automatic && !job.order().dry_run()) job.Note(Message(SweepAll(job)));
  const absl::Duration delay = automatic ? job.options().repair_delay : absl::ZeroDuration();
  const auto is_gone = [delay](const pb::NodeStatus& node) { return IsGivenUp(node, delay); };
  // Narrower stripes take more room, and by itself a repair does not take the last from backups.
  bool low = false;
  absl::Time measured = absl::InfinitePast();
  const auto may_narrow = [&](const pb::NodeStatus& holder) {
    if (!automatic) return true;
    if (MonotonicNow() - measured > absl::Seconds(1)) {
      const auto nodes = job.core().registry.Nodes();
      job.Note(Message(nodes.status()));
      low = !nodes.ok() || IsAnyPoolLow(*nodes);
      measured = MonotonicNow();
    }
    const bool is_dead = holder.record().state() == pb::NODE_STATE_REMOVED ||
                         HasFailingDisk(holder) || holder.fault().kind() == pb::Fault::DISK_HANGS;
    return !low &&
           (holder.up() ||
            HasBeenDownFor(holder, is_dead ? delay : std::max(delay, kOutageBeforeNarrowing)));
  };
  return Relocate(job, RepairPolicy({is_gone, may_narrow}));
}

}  // namespace evenfs::server
