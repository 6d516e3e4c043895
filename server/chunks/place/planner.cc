#include "server/chunks/place/planner.h"

#include <algorithm>
#include <numeric>

#include "absl/types/span.h"
#include "common/base/ids.h"
#include "common/base/units.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kStripesInRange = 256;
constexpr uint64_t kIdsKeptForBackup = 64;
// Each shard costs its node a file and a sync.
constexpr uint64_t kMinBackupShardBytes = 64 * kKiB;

uint64_t Sum(absl::Span<const uint32_t> bytes) {
  return std::accumulate(bytes.begin(), bytes.end(), uint64_t{0});
}

// Tries the pools in order of rank, lowest first, and chooses nodes in the first that can take
// `bytes`. If none can, returns ResourceExhausted if any pool is full, and else the first error.
template <typename Rank>
absl::StatusOr<Destinations> ChooseInAnyPool(std::span<const pb::NodeStatus> nodes,
                                             const pb::VolumeOptions& options, uint64_t bytes,
                                             absl::Span<const uint32_t> avoided, const Rank& rank) {
  std::vector<Pool> pools = PoolsOf(nodes);
  if (pools.empty()) return absl::FailedPreconditionError("no node has joined the volume");
  std::ranges::sort(pools, {}, [&](const Pool& pool) { return std::pair(rank(pool), pool.id()); });
  absl::Status failure;
  for (const Pool& pool : pools) {
    absl::StatusOr<Destinations> to = ChooseNodes(pool, options, bytes, avoided);
    if (to.ok()) return to;
    if (failure.ok() || absl::IsResourceExhausted(to.status())) failure = to.status();
  }
  return failure;
}

bool WouldNarrow(const Pool& pool) { return pool.Count(TakesShards) < pool.k() + pool.m(); }

}  // namespace

std::optional<uint64_t> Planner::Room(std::span<const pb::NodeStatus> nodes) const {
  std::optional<uint64_t> limit;
  for (const Pool& pool : PoolsOf(nodes)) limit = std::max(limit, Room(pool));
  return limit;
}

std::optional<uint64_t> Planner::Room(const Pool& pool) const {
  return MaxBatchBytesIn(pool, metadata_.volume().options());
}

absl::Status Planner::Place(std::span<const pb::NodeStatus> nodes,
                            const pb::PlaceChunksRequest& request,
                            pb::PlaceChunksResponse& response) {
  const pb::VolumeOptions& options = metadata_.volume().options();
  const uint64_t bytes = Sum(request.stored_lengths());
  absl::StatusOr<Destinations> to;
  if (request.has_pool()) {
    const Pool pool = PoolOf(nodes, PoolId{request.pool()});
    to = ChooseNodes(pool, options, bytes, request.avoid_nodes());
    // An old journal may name a pool that has been deleted, or whose nodes have left permanently.
    response.set_pool_full(pool.Count(IsActive) <= pool.m() ||
                           absl::IsResourceExhausted(to.status()));
    if (response.pool_full()) return absl::OkStatus();
  } else {
    to = ChooseInAnyPool(nodes, options, bytes, request.avoid_nodes(), [&](const Pool& pool) {
      const bool preferred =
          request.has_preferred_pool() && request.preferred_pool() == pool.record.id();
      const bool has_bases =
          request.has_pool_of_bases() && request.pool_of_bases() == pool.record.id();
      return std::tuple(!preferred, WouldNarrow(pool), !has_bases,
                        ~MeasureSpace(pool).available_bytes());
    });
  }
  RETURN_IF_ERROR(to.status());
  ASSIGN_OR_RETURN(const auto planned, placer_.Place(request, *to, RandomNumber()));
  ASSIGN_OR_RETURN(*response.mutable_stripes(), AssignIds(planned, *to));
  return absl::OkStatus();
}

absl::StatusOr<Planner::StripePlans> Planner::Repack(const Pool& pool, const StoredChunks& chunks) {
  const pb::VolumeOptions& options = metadata_.volume().options();
  ASSIGN_OR_RETURN(const Destinations to, ChooseNodes(pool, options, Sum(chunks.lengths)));
  if (options.placement() == pb::PLACEMENT_HASH) {
    return AssignIds(placement::Plan({.chunk_bytes = chunks.lengths, .arcs = chunks.arcs}, to.nodes,
                                     to.code, placement::Policy::kHash, RandomNumber()),
                     to);
  }
  std::vector<uint32_t> positions;
  for (const NodeId home : chunks.homes) {
    const auto found = to.position_of.find(Raw(home));
    positions.push_back(found == to.position_of.end() ? placement::kNoHome : found->second);
  }
  return AssignIds(placement::Repack(chunks.lengths, positions, to.nodes, to.code, RandomNumber()),
                   to);
}

absl::StatusOr<Planner::StripePlan> Planner::PlaceBackupStripe(
    std::span<const pb::NodeStatus> nodes, uint64_t bytes) {
  const uint32_t parity = MaxParity(nodes);
  std::vector<pb::NodeStatus> safest;
  std::ranges::copy_if(nodes, std::back_inserter(safest), [&](const pb::NodeStatus& node) {
    return node.pool().parity_shards() >= parity;
  });
  ASSIGN_OR_RETURN(const Destinations to,
                   ChooseInAnyPool(safest, metadata_.volume().options(), bytes, {}, WouldNarrow));
  const auto k = static_cast<uint32_t>(
      std::min<uint64_t>({to.code.data_shards, to.nodes.size() - to.code.parity_shards,
                          DivideRoundingUp(bytes, kMinBackupShardBytes)}));
  const placement::StripeNodes chosen = placement::LayOutStripes(
      1, to.nodes, {k, to.code.parity_shards}, placement::NodeChoice::kRandom, RandomNumber())[0];
  placement::StripePlan planned{.parity_nodes = chosen.parity};
  for (const uint32_t node : chosen.data) planned.data.push_back({.node = node});
  ASSIGN_OR_RETURN(const StripePlans named, AssignIds({planned}, to, /*for_backup=*/true));
  return named[0];
}

absl::StatusOr<Planner::StripePlans> Planner::AssignIds(
    const std::vector<placement::StripePlan>& planned, const Destinations& to, bool for_backup) {
  StripePlans stripes;
  for (const placement::StripePlan& plan : planned) {
    StripePlan& stripe = *stripes.Add();
    ASSIGN_OR_RETURN(const uint64_t id, NextStripeId(for_backup));
    stripe.set_id(id);
    stripe.set_pool(Raw(to.pool));
    for (const placement::ShardPlan& data : plan.data) {
      pb::PlaceChunksResponse::ShardPlan& shard = *stripe.add_data();
      shard.set_node(to.ids[data.node]);
      shard.mutable_chunks()->Add(data.chunks.begin(), data.chunks.end());
    }
    for (const uint32_t node : plan.parity_nodes) stripe.add_parity_nodes(to.ids[node]);
  }
  return stripes;
}

uint64_t Planner::NextSerial() {
  const absl::MutexLock lock(&mutex_);
  return next_stripe_ != 0 ? next_stripe_ : metadata_.counters().next_stripe();
}

absl::Status Planner::ReserveFirstIds() {
  const absl::MutexLock lock(&mutex_);
  return reserved_end_ == 0 ? ReserveIds() : absl::OkStatus();
}

absl::Status Planner::ReserveIds() {
  uint64_t first = 0;
  RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
    first = transaction.counters().next_stripe();
    transaction.counters().set_next_stripe(first + kStripesInRange);
    return absl::OkStatus();
  }));
  if (first != reserved_end_) next_stripe_ = first;
  reserved_end_ = first + kStripesInRange;
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> Planner::NextStripeId(bool for_backup) {
  RETURN_IF_ERROR(metadata_.CheckNotStale());
  const absl::MutexLock lock(&mutex_);
  if (reserved_end_ - next_stripe_ <= kIdsKeptForBackup) {
    const absl::Status reserved = ReserveIds();
    if (!for_backup || next_stripe_ == reserved_end_) RETURN_IF_ERROR(reserved);
  }
  return next_stripe_++;
}

}  // namespace evenfs::server
