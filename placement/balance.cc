#include "placement/balance.h"

#include <algorithm>
#include <tuple>

#include "placement/pacer.h"
#include "placement/swapper.h"

namespace evenfs::placement {
namespace {

// The file's total size is the same wherever a chunk goes, so minimising its read time also
// minimises its gap.
void Distribute(Tally& tally, uint32_t file, std::vector<int64_t>& spread) {
  const auto time = [&](uint32_t node, int64_t extra_bytes) {
    return tally.cost(node) * static_cast<double>(spread[node] + extra_bytes);
  };
  double longest = time(tally.Spread(file, spread), 0);
  uint32_t previous = Tally::kNone;
  for (const uint32_t chunk : tally.batch().files[file].chunks) {
    if (tally.NodeOf(chunk) == Tally::kNone) {
      const int64_t bytes = tally.Bytes(chunk);
      const uint32_t best = tally.LeastNode([&](uint32_t node) {
        return std::tuple(tally.room(node) <= 0, std::max(longest, time(node, bytes)),
                          node != previous, -tally.room(node));
      });
      longest = std::max(longest, time(best, bytes));
      spread[best] += bytes;
      tally.Place(chunk, best);
    }
    previous = tally.NodeOf(chunk);
  }
}

Assignment MakeAssignment(Tally& tally, const Swapper& swapper) {
  double objective = 0;
  for (uint32_t file = 0; file < tally.batch().files.size(); ++file) {
    objective += swapper.Score(file, tally.ReadTime(file));
  }
  return {std::move(tally).TakeNodes(), objective};
}

}  // namespace

Assignment Balance(const Batch& batch, std::span<const double> costs,
                   std::span<const uint64_t> quotas, uint32_t swap_effort) {
  Tally tally(batch, costs, quotas);
  Swapper swapper(tally, Objective::kGap);
  std::vector<int64_t> spread;
  for (uint32_t file = 0; file < batch.files.size(); ++file) {
    Distribute(tally, file, spread);
    swapper.Swap(file, swap_effort);
  }
  return MakeAssignment(tally, swapper);
}

Assignment BalancePaced(const Batch& batch, std::span<const double> costs,
                        std::span<const uint64_t> quotas, uint32_t swap_effort) {
  Tally tally(batch, costs, quotas);
  Swapper swapper(tally, Objective::kReadTime);
  Pacer pacer(tally);
  const std::vector<Group> all_in_one = {{.files = static_cast<uint32_t>(batch.files.size())}};
  uint32_t first = 0;
  for (const Group& group : batch.groups.empty() ? all_in_one : batch.groups) {
    pacer.BeginGroup(group, first);
    for (uint32_t file = first; file < first + group.files; ++file) {
      pacer.Distribute(file);
      swapper.Swap(file, swap_effort, first);
    }
    first += group.files;
  }
  return MakeAssignment(tally, swapper);
}

}  // namespace evenfs::placement
