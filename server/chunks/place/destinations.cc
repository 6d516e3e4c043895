#include "server/chunks/place/destinations.h"

#include "common/base/units.h"
#include "common/chunk/chunker.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

// The free space that a node needs beyond its share, for a chunk, a header and checksums.
uint64_t SlackBytes(const pb::VolumeOptions& options) {
  return std::max(256 * kKiB, 2 * Chunker(options.chunking(), options.chunk_bytes()).max_bytes());
}

}  // namespace

// A node without a failure domain counts as a domain by itself.
Destinations DescribeNodes(const Pool& pool) {
  Destinations to{.code = {pool.k(), pool.m()}, .pool = pool.id()};
  absl::flat_hash_map<std::string, uint32_t> domains;
  for (const pb::NodeStatus* node : pool.nodes) {
    const pb::NodeDescription& description = node->record().description();
    auto domain = static_cast<uint32_t>(to.ids.size());
    if (!description.domain().empty())
      domain = domains.try_emplace(description.domain(), domain).first->second;
    const uint64_t size =
        description.capacity_bytes() != 0 ? description.capacity_bytes() : description.disk_bytes();
    to.Add(node->record().id(), {.cost = 1 / std::max(static_cast<double>(node->speed()), 1.0),
                                 .domain = domain,
                                 .stored_bytes = node->record().shard_bytes(),
                                 .free_bytes = node->free_bytes(),
                                 .weight = std::max(static_cast<double>(size), 1.0)});
  }
  return to;
}

std::optional<uint64_t> MaxBatchBytesIn(const Pool& pool, const pb::VolumeOptions& options) {
  const uint64_t m = pool.m();
  const uint64_t slack = SlackBytes(options);
  std::vector<uint64_t> free;
  for (const pb::NodeStatus* node : pool.nodes) {
    if (TakesShards(*node)) free.push_back(SaturatingMinus(node->free_bytes(), slack));
  }
  if (free.size() <= m) return std::nullopt;
  std::ranges::sort(free, std::greater());
  uint64_t room = 0;
  for (uint64_t count = m + 1; count <= free.size(); ++count) {
    const uint64_t k = std::min<uint64_t>(pool.k(), count - m);
    room = std::max(room, free[count - 1] / (k + m) * k * count);
  }
  return room;
}

absl::StatusOr<Destinations> ChooseNodes(Pool pool, const pb::VolumeOptions& options,
                                         uint64_t bytes, absl::Span<const uint32_t> avoided) {
  const size_t m = pool.m();
  std::vector<const pb::NodeStatus*>& live = pool.nodes;
  std::erase_if(live, [&](const pb::NodeStatus* node) {
    return !TakesShards(*node) || std::ranges::count(avoided, node->record().id()) > 0;
  });
  if (live.size() <= m) {
    return Error(
        Code::kFailedPrecondition,
        "writing{} needs {} nodes, and {} can be reached; 'evenfs status' names the others",
        pool.id() == PoolId{} ? "" : " to pool " + pool.record.name(), m + 1, live.size());
  }
  std::ranges::sort(live, std::greater(), [](const pb::NodeStatus* node) {
    return std::pair(node->free_bytes(), node->record().id());
  });
  for (; live.size() > m; live.pop_back()) {
    const uint64_t k = std::min<uint64_t>(pool.k(), live.size() - m);
    if (live.back()->free_bytes() >= bytes * (k + m) / k / live.size() + SlackBytes(options))
      return DescribeNodes(pool);
  }
  return absl::ResourceExhaustedError(
      "the nodes are full; delete something and run 'evenfs gc --now', or add nodes");
}

}  // namespace evenfs::server
