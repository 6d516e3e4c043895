// A file's recipe is cut into pages, each for a fixed span of file offsets.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "common/base/ids.h"
#include "common/base/units.h"
#include "proto/records.pb.h"

namespace evenfs {

inline constexpr uint64_t kPageBytes = kMiB;

// A part of a chunk at a place in a page. What no slice covers is a hole.
struct Slice {
  uint32_t offset = 0;
  uint32_t length = 0;
  ChunkId chunk{};
  uint32_t chunk_offset = 0;

  uint32_t end() const { return offset + length; }
  bool operator==(const Slice&) const = default;
};

// In order, without overlaps.
using Slices = std::vector<Slice>;

// Equal slices give equal pages.
pb::Page EncodePage(const Slices& slices);
absl::StatusOr<Slices> DecodePage(const pb::Page& page);

// What lies in [from, to).
Slices ClipSlices(const Slices& slices, uint32_t from, uint32_t to);

// `above`, and what shows of `below` between them.
Slices OverlaySlices(const Slices& below, const Slices& above);

}  // namespace evenfs
