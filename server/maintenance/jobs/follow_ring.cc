#include "common/stripe/stored_chunk.h"
#include "placement/ring.h"
#include "server/chunks/chunk_records.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// The hash ring of each pool, made of its active nodes whether they are up or not.
class Rings {
 public:
  explicit Rings(const NodeMap& nodes) {
    for (Pool& pool : PoolsOf(nodes.all())) {
      std::erase_if(pool.nodes, [](const pb::NodeStatus* node) { return !IsActive(*node); });
      const Destinations to = DescribeNodes(pool);
      if (!to.ids.empty()) rings_.try_emplace(pool.record.id(), placement::Ring(to.nodes), to.ids);
    }
  }

  // Whether a live frame of the stripe lies on a node other than its owner on the ring.
  absl::StatusOr<bool> HasMisplacedChunks(const Reader& reader, const pb::Stripe& stripe) {
    if (!rings_.contains(stripe.pool())) return false;
    auto& [ring, ids] = rings_.at(stripe.pool());
    const absl::StatusOr<std::vector<ChunkInStripe>> chunks =
        ChunksOf(reader, StripeId{stripe.id()});
    if (!chunks.ok()) {
      // The stripe may have been collected since the survey began.
      ASSIGN_OR_RETURN(const auto still_there, reader.Get(keys::Stripe(StripeId{stripe.id()})));
      return still_there ? absl::StatusOr<bool>(chunks.status()) : false;
    }
    const RepackRules rules;
    const PieceOptions options{
        .rules = rules, .is_live = [](const ChunkInStripe& chunk) { return chunk.uses.any(); }};
    for (const Piece& piece : SplitIntoPieces(*chunks, options)) {
      const pb::ChunkLocation& at = piece.chunks[0].record.location;
      RETURN_IF_ERROR(ValidateLocation(at, stripe));
      if (stripe.shards(static_cast<int>(at.shard())).node() != ids[ring.OwnerOf(piece.arc())])
        return true;
    }
    return false;
  }

 private:
  std::map<uint32_t, std::pair<placement::Ring, std::vector<uint32_t>>> rings_;
};

// Whether a shard could move to a failure domain that has fewer of the stripe's other shards.
bool IsCrowded(const pb::Stripe& stripe, const NodeMap& nodes) {
  for (int index = 0; index < stripe.shards_size(); ++index) {
    const int neighbours = nodes.Neighbours(stripe, index, NodeId{stripe.shards(index).node()});
    if (nodes.ChooseTarget(stripe, index, [&](NodeId to) {
          return nodes.Neighbours(stripe, index, to) < neighbours;
        }))
      return true;
  }
  return false;
}

}  // namespace

absl::Status FollowRing(Job& job, const RelocationContext& context) {
  ASSIGN_OR_RETURN(const NodeMap nodes_at_start, job.CurrentNodes());
  Rings rings(nodes_at_start);
  const uint64_t first_new = context.planner.NextSerial();
  const auto is_new = [&](const pb::StripeRecord& record) {
    return SerialOf(StripeId{record.stripe().id()}) >= first_new;
  };
  absl::Status failure;
  const auto rank = [&](const pb::StripeRecord& record,
                        const NodeMap& nodes) -> std::optional<int> {
    if (record.live_bytes() == 0) return std::nullopt;
    if (!is_new(record) && IsCrowded(record.stripe(), nodes)) return 0;
    if (record.stripe().has_backup()) return std::nullopt;
    const absl::StatusOr<bool> misplaced =
        rings.HasMisplacedChunks(*job.metadata().Snapshot(), record.stripe());
    failure.Update(misplaced.status());
    return misplaced.value_or(false) ? std::optional(0) : std::nullopt;
  };
  // Do not rewrite while a chunk's owner is down or full, since the chunk would be misplaced again.
  const auto choose_action = [&](const pb::StripeRecord& record, NodeMap& nodes) {
    const Pool pool = PoolOf(nodes.all(), PoolId{record.stripe().pool()});
    if (is_new(record) || pool.Count(TakesShards) < pool.Count(IsActive))
      return StripeAction{.leaves_work = true};
    return StripeAction{.rewrite = StripeAction::Rewrite::kYes};
  };
  RETURN_IF_ERROR(Relocate(job, context, {rank, choose_action}));
  return failure;
}

}  // namespace evenfs::server
