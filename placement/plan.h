// Decides which node gets each new chunk of a batch. The functions are pure: the same arguments
// give the same plan.
#pragma once

#include <span>

#include "placement/batch.h"
#include "placement/layout.h"

namespace evenfs::placement {

enum class Policy : uint8_t {
  // Deals chunks round-robin over each stripe's data nodes, which are drawn at random.
  kBaseline,
  // Spreads each file evenly over the nodes.
  kEdp,
  // Spreads each file so that its nodes, given their read costs, finish together.
  kCedp,
  // Like kCedp, but also puts parity on the slow nodes, sizes each node's share by its free space,
  // and balances groups of files.
  kAdaptive,
  // Places each chunk by the hash ring, regardless of its files.
  kHash,
};

struct ShardPlan {
  uint32_t node = 0;
  std::vector<uint32_t> chunks;  // The chunks are in batch order, and there is at least one.
};

struct StripePlan {
  std::vector<ShardPlan> data;
  std::vector<uint32_t> parity_nodes;
};

// Returns the stripes for `batch`. If there are too few nodes for `code`, the stripes get fewer
// data shards but keep all their parity shards. There must be more nodes than parity shards.
std::vector<StripePlan> Plan(const Batch& batch, std::span<const Node> nodes, Code code,
                             Policy policy, uint64_t seed);

inline constexpr uint32_t kNoHome = UINT32_MAX;

// Packs chunks that are already stored into full stripes. `homes` gives each chunk's current node,
// or kNoHome. A chunk stays on its node where possible, so that its files stay evenly spread.
std::vector<StripePlan> Repack(std::span<const uint32_t> chunk_bytes,
                               std::span<const uint32_t> homes, std::span<const Node> nodes,
                               Code code, uint64_t seed);

}  // namespace evenfs::placement
