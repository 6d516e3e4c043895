#include "server/place/planner.h"

#include <algorithm>
#include <numeric>

#include "absl/types/span.h"
#include "common/base/ids.h"
#include "common/base/units.h"
#include "common/chunk/chunker.h"
#include "server/members/space.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kStripesInRange = 256;
// Each shard costs its node a file and a sync.
constexpr uint64_t kShortestCopyShardBytes = 64 * kKiB;

using Candidates = std::vector<const pb::NodeStatus*>;

// What a node needs beyond its share: a chunk, a header and checksums.
uint64_t SlackBytes(const pb::VolumeOptions& options) {
  return std::max(256 * kKiB, 2 * Chunker(options.chunking(), options.chunk_bytes()).max_bytes());
}

// A node without a domain is one of its own.
Destinations Describe(const Candidates& candidates) {
  Destinations to;
  absl::flat_hash_map<std::string, uint32_t> domains;
  for (const pb::NodeStatus* node : candidates) {
    const std::string& name = node->record().description().domain();
    auto domain = static_cast<uint32_t>(to.ids.size());
    if (!name.empty()) domain = domains.try_emplace(name, domain).first->second;
    to.Add(node->record().id(), {.cost = 1 / std::max(static_cast<double>(node->speed()), 1.0),
                                 .domain = domain,
                                 .stored_bytes = node->record().shard_bytes(),
                                 .free_bytes = node->free_bytes()});
  }
  return to;
}

absl::StatusOr<Destinations> ChooseNodes(std::span<const pb::NodeStatus> nodes,
                                         const pb::VolumeOptions& options, uint64_t bytes,
                                         absl::Span<const uint32_t> avoided = {}) {
  const size_t m = options.parity_shards();
  Candidates live;
  for (const pb::NodeStatus& node : nodes) {
    if (TakesShards(node) && std::ranges::count(avoided, node.record().id()) == 0) {
      live.push_back(&node);
    }
  }
  if (live.size() <= m) {
    return Error(Code::kFailedPrecondition,
                 "writing needs {} nodes, and {} can be reached; 'evenfs status' names the others",
                 m + 1, live.size());
  }
  std::ranges::sort(live, std::greater(), [](const pb::NodeStatus* node) {
    return std::pair(node->free_bytes(), node->record().id());
  });
  for (; live.size() > m; live.pop_back()) {
    const uint64_t k = std::min<uint64_t>(options.data_shards(), live.size() - m);
    if (live.back()->free_bytes() >= bytes * (k + m) / k / live.size() + SlackBytes(options))
      return Describe(live);
  }
  return absl::ResourceExhaustedError(
      "the nodes are full; delete something and run 'evenfs gc --now', or add nodes");
}

uint64_t Sum(absl::Span<const uint32_t> bytes) {
  return std::accumulate(bytes.begin(), bytes.end(), uint64_t{0});
}

}  // namespace

std::optional<uint64_t> Planner::Room(std::span<const pb::NodeStatus> nodes) const {
  const uint64_t m = metadata_.volume().options().parity_shards();
  const uint64_t slack = SlackBytes(metadata_.volume().options());
  std::vector<uint64_t> free;
  for (const pb::NodeStatus& node : nodes) {
    if (TakesShards(node)) free.push_back(SaturatingMinus(node.free_bytes(), slack));
  }
  if (free.size() <= m) return std::nullopt;
  std::ranges::sort(free, std::greater());
  uint64_t room = 0;
  for (uint64_t count = m + 1; count <= free.size(); ++count) {
    const uint64_t k = std::min<uint64_t>(metadata_.volume().options().data_shards(), count - m);
    room = std::max(room, free[count - 1] / (k + m) * k * count);
  }
  return room;
}

absl::Status Planner::Place(std::span<const pb::NodeStatus> nodes,
                            const pb::PlaceChunksRequest& request,
                            pb::PlaceChunksResponse& response) {
  const pb::VolumeOptions& options = metadata_.volume().options();
  ASSIGN_OR_RETURN(const Destinations to, ChooseNodes(nodes, options, Sum(request.stored_lengths()),
                                                      request.avoid_nodes()));
  ASSIGN_OR_RETURN(const auto planned, placer_.Place(request, to, RandomNumber()));
  ASSIGN_OR_RETURN(*response.mutable_stripes(), Name(planned, to));
  return absl::OkStatus();
}

absl::StatusOr<Planner::StripePlans> Planner::Repack(std::span<const pb::NodeStatus> nodes,
                                                     std::span<const uint32_t> chunk_bytes,
                                                     std::span<const NodeId> homes) {
  const pb::VolumeOptions& options = metadata_.volume().options();
  ASSIGN_OR_RETURN(const Destinations to, ChooseNodes(nodes, options, Sum(chunk_bytes)));
  std::vector<uint32_t> positions;
  for (const NodeId home : homes) {
    const auto found = to.position_of.find(Raw(home));
    positions.push_back(found == to.position_of.end() ? placement::kNoHome : found->second);
  }
  return Name(placement::Repack(chunk_bytes, positions, to.nodes,
                                {options.data_shards(), options.parity_shards()}, RandomNumber()),
              to);
}

absl::StatusOr<Planner::StripePlan> Planner::PlaceOne(std::span<const pb::NodeStatus> nodes,
                                                      uint64_t bytes) {
  const pb::VolumeOptions& options = metadata_.volume().options();
  ASSIGN_OR_RETURN(const Destinations to, ChooseNodes(nodes, options, bytes));
  const auto k = static_cast<uint32_t>(
      std::min<uint64_t>({options.data_shards(), to.nodes.size() - options.parity_shards(),
                          DivideRoundingUp(bytes, kShortestCopyShardBytes)}));
  const placement::StripeNodes chosen = placement::LayOutStripes(
      1, to.nodes, {k, options.parity_shards()}, placement::NodeChoice::kRandom, RandomNumber())[0];
  placement::StripePlan planned{.parity_nodes = chosen.parity};
  for (const uint32_t node : chosen.data) planned.data.push_back({.node = node});
  ASSIGN_OR_RETURN(const StripePlans named, Name({planned}, to));
  return named[0];
}

absl::StatusOr<Planner::StripePlans> Planner::Name(
    const std::vector<placement::StripePlan>& planned, const Destinations& to) {
  StripePlans stripes;
  for (const placement::StripePlan& plan : planned) {
    StripePlan& stripe = *stripes.Add();
    ASSIGN_OR_RETURN(const uint64_t id, NextStripeId());
    stripe.set_id(id);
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
  return next_stripe_ != 0 ? next_stripe_ : metadata_.ledger().next_stripe();
}

absl::StatusOr<uint64_t> Planner::NextStripeId() {
  RETURN_IF_ERROR(metadata_.CheckNotStale());
  const absl::MutexLock lock(&mutex_);
  if (next_stripe_ == reserved_end_) {
    uint64_t first = 0;
    RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
      first = transaction.ledger().next_stripe();
      transaction.ledger().set_next_stripe(first + kStripesInRange);
      return absl::OkStatus();
    }));
    next_stripe_ = first;
    reserved_end_ = first + kStripesInRange;
  }
  return next_stripe_++;
}

}  // namespace evenfs::server
