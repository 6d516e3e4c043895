#include "common/stripe/stored_chunk.h"
#include "placement/ring.h"
#include "server/jobs/jobs.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Each pool's ring, of the nodes that are to stay, up or not.
class Rings {
 public:
  explicit Rings(const NodeMap& nodes) {
    for (Pool& pool : PoolsOf(nodes.all())) {
      std::erase_if(pool.nodes, [](const pb::NodeStatus* node) { return !IsActive(*node); });
      const Destinations to = DescribeNodes(pool);
      if (!to.ids.empty()) rings_.try_emplace(pool.record.id(), placement::Ring(to.nodes), to.ids);
    }
  }

  // Whether a chunk that is in use lies on another node than the ring says.
  absl::StatusOr<bool> HasStrays(const Reader& reader, const pb::Stripe& stripe) {
    if (!rings_.contains(stripe.pool())) return false;
    auto& [ring, ids] = rings_.at(stripe.pool());
    const absl::StatusOr<std::vector<HeldChunk>> chunks = ChunksOf(reader, StripeId{stripe.id()});
    if (!chunks.ok()) {
      // It may have been collected since the survey began.
      ASSIGN_OR_RETURN(const auto still_there, reader.Get(keys::Stripe(StripeId{stripe.id()})));
      return still_there ? absl::StatusOr<bool>(chunks.status()) : false;
    }
    for (const auto& [id, chunk, references] : *chunks) {
      RETURN_IF_ERROR(ValidateLocation(chunk.location, stripe));
      const uint32_t holder = stripe.shards(static_cast<int>(chunk.location.shard())).node();
      if (references > 0 && holder != ids[ring.OwnerOf(chunk.fingerprint.arc())]) return true;
    }
    return false;
  }

 private:
  std::map<uint32_t, std::pair<placement::Ring, std::vector<uint32_t>>> rings_;
};

// Whether a shard could lie in a failure domain that has fewer of the others.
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

absl::Status FollowRing(Job& job) {
  ASSIGN_OR_RETURN(const NodeMap nodes_at_start, job.Look());
  Rings rings(nodes_at_start);
  const uint64_t first_new = job.core().planner.NextSerial();
  const auto is_new = [&](const pb::StripeRecord& record) {
    return SerialOf(StripeId{record.stripe().id()}) >= first_new;
  };
  absl::Status failure;
  const auto rank = [&](const pb::StripeRecord& record,
                        const NodeMap& nodes) -> std::optional<int> {
    if (record.live_bytes() == 0) return std::nullopt;
    if (!is_new(record) && IsCrowded(record.stripe(), nodes)) return 0;
    if (record.stripe().has_copy()) return std::nullopt;
    const absl::StatusOr<bool> astray =
        rings.HasStrays(*job.core().metadata.Snapshot(), record.stripe());
    failure.Update(astray.status());
    return astray.value_or(false) ? std::optional(0) : std::nullopt;
  };
  // A chunk whose node is down or full would only go astray again.
  const auto prescribe = [&](const pb::StripeRecord& record, NodeMap& nodes) {
    const Pool pool = PoolOf(nodes.all(), PoolId{record.stripe().pool()});
    if (is_new(record) || pool.Count(TakesShards) < pool.Count(IsActive))
      return Prescription{.falls_short = true};
    return Prescription{.rewrite = Prescription::Rewrite::kYes};
  };
  RETURN_IF_ERROR(Relocate(job, {rank, prescribe}));
  return failure;
}

}  // namespace evenfs::server
