// Judges the erasure codes that a pool could have.
#pragma once

#include "absl/status/status.h"
#include "server/nodes/node_map.h"

namespace evenfs::server {

// Returns the pool as it would be with another code.
Pool WithCode(Pool pool, uint32_t data_shards, uint32_t parity_shards);

// Estimates what the pool's `live_bytes` of chunks would take, with parity, once they have its
// code.
uint64_t RawBytesWith(const Pool& wanted, uint64_t live_bytes);

// Returns the pool with a code that survives more losses or takes less space, if its drives could
// hold one.
std::optional<Pool> SuggestCode(const NodeMap& nodes, const Pool& pool);

// Fails, and says why, unless the pool can change from its code to that of `wanted`. `live_bytes`
// is the size of its chunks, and `raw_bytes` what those take now.
absl::Status ApproveCode(const NodeMap& nodes, const Pool& pool, const Pool& wanted,
                         uint64_t live_bytes, uint64_t raw_bytes, bool may_lower);

}  // namespace evenfs::server
