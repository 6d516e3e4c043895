#pragma once

#include <functional>
#include <string>

#include "common/stripe/node_directory.h"
#include "common/stripe/read/range_fetch.h"
#include "proto/records.pb.h"

namespace evenfs {

struct FetchedShard {
  std::string bytes;
  uint64_t fetched_bytes = 0;  // The bytes that were fetched from nodes to obtain `bytes`.
};

// Returns true if `bytes` has the length and the CRC that `stripe` records for shard `index`.
bool IsIntactShard(std::string_view bytes, const pb::Stripe& stripe, uint32_t index);

// Reads a whole shard. If `ask_its_node` is set, tries the shard's own node first. Otherwise, or if
// that fails, decodes the shard from the others. Fails with DataLoss unless the result matches its
// CRC. `stripe` must pass ValidateStripe.
absl::StatusOr<FetchedShard> ReadShard(NodeDirectory& nodes, const pb::Stripe& stripe,
                                       uint32_t index, bool ask_its_node,
                                       const std::function<bool()>& cancelled);

// Like ReadShard, but reads one range of a shard, which must match `crc32c`.
absl::StatusOr<FetchedShard> ReadRange(NodeDirectory& nodes, ShardRange range, uint32_t crc32c,
                                       bool ask_its_node, const std::function<bool()>& cancelled);

}  // namespace evenfs
