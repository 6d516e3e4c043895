// Which node gets each new chunk of a batch. Pure: the same arguments give the same plan.
#pragma once

#include <span>

#include "placement/batch.h"
#include "placement/layout.h"

namespace evenfs::placement {

enum class Policy : uint8_t {
  kBaseline,  // Round-robin over each stripe's data nodes, which are drawn at random.
  kEdp,       // Spreads each file evenly.
  kCedp,      // Spreads each file so that its nodes, at their costs, finish together.
  kAdaptive,  // The same, with parity on the slow nodes, shares by free room, and groups balanced
              // too.
  kHash,      // Where the ring says, whatever the files.
};

struct ShardPlan {
  uint32_t node = 0;
  std::vector<uint32_t> chunks;  // In batch order. Never empty.
};

struct StripePlan {
  std::vector<ShardPlan> data;
  std::vector<uint32_t> parity_nodes;
};

// With too few nodes for `code` the stripes are narrower, and keep all their parity shards. There
// must be more nodes than those.
std::vector<StripePlan> Plan(const Batch& batch, std::span<const Node> nodes, Code code,
                             Policy policy, uint64_t seed);

inline constexpr uint32_t kNoHome = UINT32_MAX;

// Packs chunks that are stored already into full stripes. `homes` has the node that each lies on,
// and a chunk stays there where it can, so that its files stay as even as they were placed.
std::vector<StripePlan> Repack(std::span<const uint32_t> chunk_bytes,
                               std::span<const uint32_t> homes, std::span<const Node> nodes,
                               Code code, uint64_t seed);

}  // namespace evenfs::placement
