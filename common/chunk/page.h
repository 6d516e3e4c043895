// A file's recipe is divided into pages, each of which describes this many bytes of the file.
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

// Maps `length` bytes at `offset` in a page to the bytes at `chunk_offset` in a chunk. Any part of
// a page that no slice covers is a hole.
struct Slice {
  uint32_t offset = 0;
  uint32_t length = 0;
  ChunkId chunk{};
  uint32_t chunk_offset = 0;

  uint32_t end() const { return offset + length; }
  bool operator==(const Slice&) const = default;
};

// The slices of one page, sorted by offset and without overlaps.
using Slices = std::vector<Slice>;

// The encoding is canonical: equal lists of slices give equal pages.
pb::Page EncodePage(const Slices& slices);
// Encodes the slices in about a third of the space, which matters because each version of a tar
// archive has pages of its own. A page's hash is always that of EncodePage.
pb::Page PackPage(const Slices& slices);
// Takes either encoding.
absl::StatusOr<Slices> DecodePage(const pb::Page& page);

// Returns the parts of `slices` that lie in [from, to).
Slices ClipSlices(const Slices& slices, uint32_t from, uint32_t to);

// Returns the slices of `above`, plus the parts of `below` that they do not cover.
Slices OverlaySlices(const Slices& below, const Slices& above);

}  // namespace evenfs
