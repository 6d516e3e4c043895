#pragma once

#include <functional>
#include <string>

#include "common/stripe/node_directory.h"
#include "common/stripe/read/range_fetch.h"
#include "proto/records.pb.h"

namespace evenfs {

struct WholeShard {
  std::string bytes;
  uint64_t fetched_bytes = 0;  // What it took to get them.
};

// Whether `bytes` are what the stripe's writer made of that shard.
bool IsIntactShard(std::string_view bytes, const pb::Stripe& stripe, uint32_t index);

// Reads a shard from its node if `ask_its_node` is set, and failing that decodes it from the
// others. Fails with DataLoss unless the outcome is intact. The stripe must be valid.
absl::StatusOr<WholeShard> ReadShard(NodeDirectory& nodes, const pb::Stripe& stripe, uint32_t index,
                                     bool ask_its_node, const std::function<bool()>& cancelled);

// The same for a part of a shard, whose checksum is known.
absl::StatusOr<WholeShard> ReadRange(NodeDirectory& nodes, ShardRange range, uint32_t crc32c,
                                     bool ask_its_node, const std::function<bool()>& cancelled);

}  // namespace evenfs
