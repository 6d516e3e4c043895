#include "server/members/planner.h"

#include <algorithm>
#include <numeric>

#include "common/base/ids.h"
#include "common/base/units.h"
#include "common/chunk/chunker.h"
#include "placement/plan.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kStripesInRange = 256;
// What a node needs beyond its share: a chunk, a header and checksums.
constexpr uint64_t kSlackBytes = 256 * kKiB;

using Candidates = std::vector<const pb::NodeStatus*>;

absl::StatusOr<Candidates> ChooseNodes(std::span<const pb::NodeStatus> nodes,
                                       const pb::VolumeOptions& options,
                                       const pb::PlaceChunksRequest& request) {
  const size_t m = options.parity_shards();
  Candidates live;
  for (const pb::NodeStatus& node : nodes) {
    if (node.up() && std::ranges::count(request.avoid_nodes(), node.record().id()) == 0) {
      live.push_back(&node);
    }
  }
  if (live.size() <= m) {
    return Error(Code::kFailedPrecondition,
                 "writing needs {} nodes, and {} can be reached; 'evenfs status' names the others",
                 m + 1, live.size());
  }
  const uint64_t bytes = std::accumulate(request.stored_lengths().begin(),
                                         request.stored_lengths().end(), uint64_t{0});
  std::ranges::sort(live, std::greater(), [](const pb::NodeStatus* node) {
    return std::pair(node->free_bytes(), node->record().id());
  });
  for (; live.size() > m; live.pop_back()) {
    const uint64_t k = std::min<uint64_t>(options.data_shards(), live.size() - m);
    if (live.back()->free_bytes() >= bytes * (k + m) / k / live.size() + kSlackBytes) return live;
  }
  return absl::ResourceExhaustedError("the nodes are full; add nodes, or raise their --capacity");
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

absl::StatusOr<placement::Batch> ToBatch(const pb::PlaceChunksRequest& request,
                                         const Candidates& candidates) {
  absl::flat_hash_map<uint32_t, uint32_t> position_of;
  for (uint32_t i = 0; i < candidates.size(); ++i) position_of[candidates[i]->record().id()] = i;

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
    if (node.up()) free.push_back(SaturatingMinus(node.free_bytes(), kSlackBytes));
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
  ASSIGN_OR_RETURN(const Candidates candidates, ChooseNodes(nodes, options, request));
  ASSIGN_OR_RETURN(const placement::Batch batch, ToBatch(request, candidates));
  const auto id_of = [&](uint32_t position) { return candidates[position]->record().id(); };
  for (const placement::StripePlan& planned : placement::Plan(
           batch, Describe(candidates), {options.data_shards(), options.parity_shards()},
           PolicyOf(options), RandomNumber())) {
    pb::PlaceChunksResponse::StripePlan& stripe = *response.add_stripes();
    ASSIGN_OR_RETURN(const uint64_t id, NextStripeId());
    stripe.set_id(id);
    for (const placement::ShardPlan& data : planned.data) {
      pb::PlaceChunksResponse::ShardPlan& shard = *stripe.add_data();
      shard.set_node(id_of(data.node));
      shard.mutable_chunks()->Add(data.chunks.begin(), data.chunks.end());
    }
    for (const uint32_t node : planned.parity_nodes) stripe.add_parity_nodes(id_of(node));
  }
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> Planner::NextStripeId() {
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
