#include "client/batch/extent_map.h"

#include <algorithm>
#include <limits>

namespace evenfs::client {
namespace {

Extent Clip(const Extent& extent, ByteRange range) {
  const uint64_t begin = std::max(extent.range.begin, range.begin);
  return {{begin, std::min(extent.range.end, range.end)},
          extent.position + (begin - extent.range.begin),
          extent.kind,
          extent.source};
}

}  // namespace

void ExtentMap::Add(const Extent& extent) {
  Erase(extent.range);
  by_end_[extent.range.end] = extent;
}

void ExtentMap::Truncate(uint64_t size) { Erase({size, std::numeric_limits<uint64_t>::max()}); }

void ExtentMap::Erase(ByteRange range) {
  for (auto it = by_end_.upper_bound(range.begin);
       it != by_end_.end() && it->second.range.begin < range.end;
       it = by_end_.upper_bound(range.begin)) {
    const Extent old = it->second;
    by_end_.erase(it);
    if (old.range.begin < range.begin) by_end_[range.begin] = Clip(old, {0, range.begin});
    if (old.range.end > range.end) by_end_[old.range.end] = Clip(old, {range.end, old.range.end});
  }
}

std::vector<Extent> ExtentMap::Within(ByteRange range) const {
  std::vector<Extent> extents;
  for (auto it = by_end_.upper_bound(range.begin);
       it != by_end_.end() && std::max(it->second.range.begin, range.begin) < range.end; ++it) {
    extents.push_back(Clip(it->second, range));
  }
  return extents;
}

std::vector<ByteRange> ExtentMap::Runs() const {
  std::vector<ByteRange> runs;
  for (const auto& [end, extent] : by_end_) {
    if (extent.kind != Extent::Kind::kJournal) continue;
    if (!runs.empty() && runs.back().end == extent.range.begin) {
      runs.back().end = end;
    } else {
      runs.push_back(extent.range);
    }
  }
  return runs;
}

}  // namespace evenfs::client
