#include "server/members/planner.h"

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
// What a node needs beyond its share: a chunk, a header and checksums.
constexpr uint64_t kSlackBytes = 256 * kKiB;
// Each shard costs its node a file and a sync.
constexpr uint64_t kShortestCopyShardBytes = 64 * kKiB;

using Candidates = std::vector<const pb::NodeStatus*>;

absl::StatusOr<Candidates> ChooseNodes(std::span<const pb::NodeStatus> nodes,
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
    if (live.back()->free_bytes() >= bytes * (k + m) / k / live.size() + kSlackBytes) return live;
  }
  return absl::ResourceExhaustedError(
      "the nodes are full; delete something and run 'evenfs gc --now', or add nodes");
}

// A node of unknown bandwidth counts as an average one, and one without a domain as its own.
std::vector<placement::Node> Describe(const Candidates& candidates) {
  double known_sum = 0;
  double known = 0;
  for (const pb::NodeStatus* node : candidates) {
    const uint64_t bandwidth = node->record().description().bandwidth_bytes_per_second();
    known_sum += static_cast<double>(bandwidth);
    if (bandwidth > 0) ++known;
  }
  std::vector<placement::Node> nodes;
  absl::flat_hash_map<std::string, uint32_t> domains;
  for (const pb::NodeStatus* candidate : candidates) {
    const pb::NodeDescription& node = candidate->record().description();
    auto bandwidth = static_cast<double>(node.bandwidth_bytes_per_second());
    if (bandwidth == 0) bandwidth = known > 0 ? known_sum / known : 1;
    auto domain = static_cast<uint32_t>(nodes.size());
    if (!node.domain().empty()) domain = domains.try_emplace(node.domain(), domain).first->second;
    nodes.push_back({.cost = 1 / bandwidth, .domain = domain});
  }
  return nodes;
}

uint64_t Sum(absl::Span<const uint32_t> bytes) {
  return std::accumulate(bytes.begin(), bytes.end(), uint64_t{0});
}

absl::flat_hash_map<uint32_t, uint32_t> PositionsOf(const Candidates& candidates) {
  absl::flat_hash_map<uint32_t, uint32_t> position_of;
  for (uint32_t i = 0; i < candidates.size(); ++i) position_of[candidates[i]->record().id()] = i;
  return position_of;
}

absl::StatusOr<placement::Batch> ToBatch(const pb::PlaceChunksRequest& request,
                                         const Candidates& candidates) {
  const auto position_of = PositionsOf(candidates);
  placement::Batch batch;
  batch.chunk_bytes.assign(request.stored_lengths().begin(), request.stored_lengths().end());
  std::vector<bool> owned(batch.chunk_bytes.size());
  for (const pb::PlaceChunksRequest::File& wanted : request.files()) {
    placement::File& file = batch.files.emplace_back();
    for (const uint32_t chunk : wanted.chunks()) {
      if (chunk >= owned.size()) return absl::InvalidArgumentError("a file names an unknown chunk");
      owned[chunk] = batch.chunk_bytes[chunk] > 0 && batch.chunk_bytes[chunk] <= kLargestChunkBytes;
      file.chunks.push_back(chunk);
    }
    for (const auto& [node, bytes] : wanted.old_bytes_by_node()) {
      if (position_of.contains(node)) file.old_load.emplace_back(position_of.at(node), bytes);
    }
  }
  if (std::ranges::count(owned, false) == 0) return batch;
  return absl::InvalidArgumentError("a chunk is empty, too large or in no file");
}

placement::Policy PolicyOf(const pb::VolumeOptions& options) {
  if (options.placement() == pb::PLACEMENT_BASELINE) return placement::Policy::kBaseline;
  if (options.placement() == pb::PLACEMENT_EDP) return placement::Policy::kEdp;
  return placement::Policy::kCedp;
}

}  // namespace

std::optional<uint64_t> Planner::Room(std::span<const pb::NodeStatus> nodes) const {
  const uint64_t m = metadata_.volume().options().parity_shards();
  std::vector<uint64_t> free;
  for (const pb::NodeStatus& node : nodes) {
    if (TakesShards(node)) free.push_back(SaturatingMinus(node.free_bytes(), kSlackBytes));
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
  ASSIGN_OR_RETURN(
      const Candidates candidates,
      ChooseNodes(nodes, options, Sum(request.stored_lengths()), request.avoid_nodes()));
  ASSIGN_OR_RETURN(const placement::Batch batch, ToBatch(request, candidates));
  const auto planned =
      placement::Plan(batch, Describe(candidates), {options.data_shards(), options.parity_shards()},
                      PolicyOf(options), RandomNumber());
  ASSIGN_OR_RETURN(*response.mutable_stripes(), Name(planned, candidates));
  return absl::OkStatus();
}

absl::StatusOr<Planner::StripePlans> Planner::Repack(std::span<const pb::NodeStatus> nodes,
                                                     std::span<const uint32_t> chunk_bytes,
                                                     std::span<const NodeId> homes) {
  const pb::VolumeOptions& options = metadata_.volume().options();
  ASSIGN_OR_RETURN(const Candidates candidates, ChooseNodes(nodes, options, Sum(chunk_bytes)));
  const auto position_of = PositionsOf(candidates);
  std::vector<uint32_t> positions;
  for (const NodeId home : homes) {
    const auto found = position_of.find(Raw(home));
    positions.push_back(found == position_of.end() ? placement::kNoHome : found->second);
  }
  return Name(placement::Repack(chunk_bytes, positions, Describe(candidates),
                                {options.data_shards(), options.parity_shards()}, RandomNumber()),
              candidates);
}

absl::StatusOr<Planner::StripePlan> Planner::PlaceOne(std::span<const pb::NodeStatus> nodes,
                                                      uint64_t bytes) {
  const pb::VolumeOptions& options = metadata_.volume().options();
  ASSIGN_OR_RETURN(const Candidates candidates, ChooseNodes(nodes, options, bytes));
  const auto k = static_cast<uint32_t>(
      std::min<uint64_t>({options.data_shards(), candidates.size() - options.parity_shards(),
                          DivideRoundingUp(bytes, kShortestCopyShardBytes)}));
  const placement::StripeNodes chosen =
      placement::LayOutStripes(1, Describe(candidates), {k, options.parity_shards()},
                               placement::NodeChoice::kRandom, RandomNumber())[0];
  placement::StripePlan planned{.parity_nodes = chosen.parity};
  for (const uint32_t node : chosen.data) planned.data.push_back({.node = node});
  ASSIGN_OR_RETURN(const StripePlans named, Name({planned}, candidates));
  return named[0];
}

absl::StatusOr<Planner::StripePlans> Planner::Name(
    const std::vector<placement::StripePlan>& planned,
    std::span<const pb::NodeStatus* const> candidates) {
  const auto id_of = [&](uint32_t position) { return candidates[position]->record().id(); };
  StripePlans stripes;
  for (const placement::StripePlan& plan : planned) {
    StripePlan& stripe = *stripes.Add();
    ASSIGN_OR_RETURN(const uint64_t id, NextStripeId());
    stripe.set_id(id);
    for (const placement::ShardPlan& data : plan.data) {
      pb::PlaceChunksResponse::ShardPlan& shard = *stripe.add_data();
      shard.set_node(id_of(data.node));
      shard.mutable_chunks()->Add(data.chunks.begin(), data.chunks.end());
    }
    for (const uint32_t node : plan.parity_nodes) stripe.add_parity_nodes(id_of(node));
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
