#pragma once

#include <cstdint>
#include <vector>

#include "absl/container/btree_map.h"
#include "common/base/ids.h"

namespace evenfs::fuse {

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
  uint64_t position = 0;  // In the segment, or in the source of a copy.
  Kind kind = Kind::kJournal;
  InodeId source{};
};

// What one batch has last put in each part of a file.
class ExtentMap {
 public:
  // Covers whatever was there.
  void Add(const Extent& extent);
  void Truncate(uint64_t size);

  // The parts of extents that lie in `range`, in file order.
  std::vector<Extent> Within(ByteRange range) const;

  // The longest ranges that lie wholly in the journal, in file order.
  std::vector<ByteRange> Runs() const;

 private:
  void Erase(ByteRange range);

  absl::btree_map<uint64_t, Extent> by_end_;
};

}  // namespace evenfs::fuse
