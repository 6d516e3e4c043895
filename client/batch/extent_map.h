#pragma once

#include <cstdint>
#include <vector>

#include "absl/container/btree_map.h"
#include "common/base/ids.h"

namespace evenfs::client {

struct ByteRange {
  uint64_t begin = 0;
  uint64_t end = 0;

  uint64_t size() const { return end - begin; }
  bool operator==(const ByteRange&) const = default;
};

// A range of a file, and where its bytes come from.
struct Extent {
  enum class Kind : uint8_t { kJournal, kHole, kCopy };

  ByteRange range;
  uint64_t position = 0;  // The offset in the segment, or in the source file of a copy.
  Kind kind = Kind::kJournal;
  InodeId source{};
};

// Maps each range of a file that one batch has changed to the latest change there.
class ExtentMap {
 public:
  // Adds an extent, replacing whatever it overlaps.
  void Add(const Extent& extent);
  void Truncate(uint64_t size);

  // Returns the extents that overlap `range`, clipped to it, in file order.
  std::vector<Extent> Within(ByteRange range) const;

  // Returns the maximal contiguous ranges whose data are all in the journal, in file order.
  std::vector<ByteRange> Runs() const;

 private:
  void Erase(ByteRange range);

  absl::btree_map<uint64_t, Extent> by_end_;
};

}  // namespace evenfs::client
