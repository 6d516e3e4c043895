#include "server/nodes/space.h"

#include <algorithm>
#include <numeric>

#include "absl/container/flat_hash_map.h"
#include "common/base/units.h"

namespace evenfs::server {
namespace {

uint64_t OwnRoom(const pb::NodeStatus* node) {
  const pb::NodeReport& report = node->report();
  const uint64_t capacity = node->record().description().capacity_bytes();
  if (capacity == 0) return report.disk_free_bytes();
  const uint64_t used =
      std::max(report.used_bytes(), report.counting() ? node->record().shard_bytes() : 0);
  return std::min(report.disk_free_bytes(), SaturatingMinus(capacity, used));
}

// Returns how many bytes of shard length fit in total, if each stripe needs `width` distinct nodes.
// A node holds at most one shard of each stripe, so a node with more than its share of the free
// space cannot use all of it.
uint64_t StripeLength(std::vector<uint64_t> room, size_t width) {
  std::ranges::sort(room);
  uint64_t total = std::accumulate(room.begin(), room.end(), uint64_t{0});
  for (; room.back() > total / width; room.pop_back(), --width) total -= room.back();
  return total / width;
}

}  // namespace

void ShareFreeSpace(std::span<pb::NodeStatus> nodes) {
  absl::flat_hash_map<std::string, std::vector<pb::NodeStatus*>> filesystems;
  for (pb::NodeStatus& node : nodes) {
    if (node.up()) filesystems[node.report().filesystem()].push_back(&node);
  }
  for (auto& [filesystem, sharers] : filesystems) {
    std::ranges::sort(sharers, {}, OwnRoom);
    uint64_t left = UINT64_MAX;
    for (const auto* node : sharers) left = std::min(left, node->report().disk_free_bytes());
    for (size_t i = 0; i < sharers.size(); ++i) {
      sharers[i]->set_free_bytes(std::min(OwnRoom(sharers[i]), left / (sharers.size() - i)));
      left -= sharers[i]->free_bytes();
    }
  }
}

uint64_t RawBytes(const pb::VolumeCounters& counters) {
  return counters.data_shard_bytes() + counters.parity_shard_bytes() +
         counters.backup_shard_bytes();
}

bool IsLow(const pb::Space& space) {
  return space.available_bytes() < (space.used_bytes() + space.available_bytes()) / 10;
}

bool IsAnyPoolLow(std::span<const pb::NodeStatus> nodes) {
  return std::ranges::any_of(PoolsOf(nodes), [](const Pool& pool) {
    return pool.Count(TakesShards) > pool.m() && IsLow(MeasureSpace(pool));
  });
}

pb::Space MeasureSpace(std::span<const pb::NodeStatus> nodes) {
  pb::Space all;
  for (const Pool& pool : PoolsOf(nodes)) {
    const pb::Space space = MeasureSpace(pool);
    all.set_used_bytes(all.used_bytes() + space.used_bytes());
    all.set_available_bytes(all.available_bytes() + space.available_bytes());
  }
  return all;
}

uint64_t EstimateRawBytes(const Pool& pool, uint64_t bytes) {
  std::vector<uint64_t> room;
  for (const pb::NodeStatus* node : pool.nodes) {
    if (TakesShards(*node)) room.push_back(node->free_bytes());
  }
  uint64_t raw_bytes = 0;
  for (uint64_t k = pool.k(); bytes > 0; --k) {
    const uint64_t width = k + pool.m();
    const uint64_t length = width > room.size() ? 0 : StripeLength(room, width);
    const uint64_t placed = k == 1 ? bytes : std::min(bytes, length * k);
    raw_bytes += placed + placed * pool.m() / k;
    bytes -= placed;
    for (uint64_t& left : room) left = SaturatingMinus(left, length);
  }
  return raw_bytes;
}

pb::Space MeasureSpace(const Pool& pool) {
  const uint64_t k = pool.k();
  const uint64_t m = pool.m();
  uint64_t raw_bytes = 0;
  std::vector<uint64_t> room;
  for (const pb::NodeStatus* node : pool.nodes) {
    raw_bytes += node->record().shard_bytes();
    if (TakesShards(*node)) room.push_back(node->free_bytes());
  }
  pb::Space space;
  if (raw_bytes > 0) space.set_used_bytes(raw_bytes * k / (k + m));
  // Stripes get narrower when nodes are down or full, so use the width that fits the most data.
  for (uint64_t width = m + 1; width <= std::min(k + m, room.size()); ++width) {
    space.set_available_bytes(
        std::max(space.available_bytes(), StripeLength(room, width) * (width - m)));
  }
  return space;
}

}  // namespace evenfs::server
