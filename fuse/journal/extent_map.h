#pragma once

#include <cstdint>
#include <vector>

#include "absl/container/btree_map.h"

namespace evenfs::fuse {

struct ByteRange {
  uint64_t begin = 0;
  uint64_t end = 0;

  uint64_t size() const { return end - begin; }
  bool operator==(const ByteRange&) const = default;
};

// A range of a file whose bytes lie in a journal segment, from `position` on.
struct Extent {
  ByteRange range;
  uint64_t position = 0;
};

// Where in one segment the latest bytes of a file lie.
class ExtentMap {
 public:
  // Covers whatever was there.
  void Add(const Extent& extent);
  void Truncate(uint64_t size);

  bool empty() const { return by_end_.empty(); }

  // The parts of extents that lie in `range`, in file order.
  std::vector<Extent> Within(ByteRange range) const;

  // The longest ranges that have no gap in them, in file order.
  std::vector<ByteRange> Runs() const;

 private:
  void Erase(ByteRange range);

  absl::btree_map<uint64_t, Extent> by_end_;
};

}  // namespace evenfs::fuse
