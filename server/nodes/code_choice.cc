#include "server/nodes/code_choice.h"

#include <set>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/text/quantities.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

// Returns what `measure` finds for the pool as it would be without its data.
uint64_t MeasureEmptied(Pool pool, const std::function<uint64_t(const Pool&)>& measure) {
  std::vector<pb::NodeStatus> emptied;
  for (const pb::NodeStatus* node : pool.nodes) {
    emptied.push_back(*node);
    emptied.back().set_free_bytes(node->free_bytes() + node->record().shard_bytes());
  }
  for (size_t i = 0; i < emptied.size(); ++i) pool.nodes[i] = &emptied[i];
  return measure(pool);
}

uint64_t AvailableIn(const Pool& pool) { return MeasureSpace(pool).available_bytes(); }

}  // namespace

Pool WithCode(Pool pool, uint32_t data_shards, uint32_t parity_shards) {
  pool.record.set_data_shards(data_shards);
  pool.record.set_parity_shards(parity_shards);
  return pool;
}

uint64_t RawBytesWith(const Pool& wanted, uint64_t live_bytes) {
  return MeasureEmptied(wanted,
                        [&](const Pool& emptied) { return EstimateRawBytes(emptied, live_bytes); });
}

std::optional<Pool> SuggestCode(const NodeMap& nodes, const Pool& pool) {
  // With fewer drives, a second parity shard would double the size of the data.
  constexpr size_t kDrivesForTwoParityShards = 5;
  // Wider stripes save ever less, and make each repair read more.
  constexpr uint32_t kMaxSuggestedDataShards = 4;
  std::set<std::string> drives;
  for (const pb::NodeStatus* node : pool.nodes) {
    if (IsUnexpectedlyDown(*node)) return std::nullopt;
    if (TakesShards(*node)) drives.insert(node->report().filesystem());
  }
  if (drives.size() <= pool.k() + pool.m() || pool.record.recode_marks() != 0) return std::nullopt;
  const uint32_t m = std::max(pool.m(), drives.size() >= kDrivesForTwoParityShards ? 2U : 1U);
  const uint32_t k = std::min(static_cast<uint32_t>(drives.size()) - m,
                              std::max(pool.k(), kMaxSuggestedDataShards));
  Pool better = WithCode(pool, k, m);
  if ((m == pool.m() && k == pool.k()) ||
      nodes.BestSpareDomains(better) < nodes.BestSpareDomains(pool))
    return std::nullopt;
  return better;
}

absl::Status ApproveCode(const NodeMap& nodes, const Pool& pool, const Pool& wanted,
                         uint64_t live_bytes, uint64_t raw_bytes, bool may_lower) {
  const std::string code = fmt::format("{}+{}", wanted.k(), wanted.m());
  if (pool.Count(IsActive) == 0 && raw_bytes == 0) return absl::OkStatus();
  if (const size_t up = pool.Count(TakesShards); up < wanted.k() + wanted.m()) {
    return Error(Code::kFailedPrecondition,
                 "the code {} needs {} nodes, and pool {} has {} that are up; add drives with "
                 "'evenfs node add', or choose a smaller code",
                 code, wanted.k() + wanted.m(), pool.record.name(), up);
  }
  const bool loses_nodes = wanted.m() < pool.m();
  const int before = loses_nodes ? static_cast<int>(pool.m()) : nodes.BestSpareDomains(pool);
  const int after = loses_nodes ? static_cast<int>(wanted.m()) : nodes.BestSpareDomains(wanted);
  if (after < before && !may_lower) {
    return Error(Code::kFailedPrecondition,
                 "the code {} would survive the loss of {}, where {}+{} survives {}; add --force "
                 "if that is meant",
                 code, CountOf(after, loses_nodes ? "node" : "failure domain"), pool.k(), pool.m(),
                 before);
  }
  // A stripe needs more nodes with room than it has parity shards, or nothing can be written.
  constexpr uint64_t kRoomToStart = 4 * kMiB;
  if (AvailableIn(wanted) < std::min(AvailableIn(pool) / 4, kRoomToStart)) {
    return Error(Code::kResourceExhausted,
                 "the code {} needs room on {} nodes to begin, and too many are full; run 'evenfs "
                 "rebalance' or add a drive, and try again",
                 code, wanted.m() + 1);
  }
  const uint64_t capacity = MeasureEmptied(wanted, AvailableIn);
  const bool grows = RawBytesWith(wanted, live_bytes) > raw_bytes;
  if (live_bytes <= capacity - (grows ? capacity / 10 : 0)) return absl::OkStatus();
  return Error(Code::kResourceExhausted,
               "with the code {}, pool {} could hold {}, which is too little room for its {} and a "
               "tenth to spare; add a drive, or delete something and run 'evenfs gc --now'",
               code, pool.record.name(), FormatSize(capacity), FormatSize(live_bytes));
}

}  // namespace evenfs::server
