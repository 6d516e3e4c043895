#include "common/chunk/page.h"

#include <algorithm>

namespace evenfs {
namespace {

void AppendClipped(const Slices& slices, uint32_t from, uint32_t to, Slices& out) {
  if (from >= to) return;
  for (auto it = std::ranges::upper_bound(slices, from, {}, &Slice::end);
       it != slices.end() && it->offset < to; ++it) {
    const uint32_t start = std::max(it->offset, from);
    out.push_back({.offset = start,
                   .length = std::min(it->end(), to) - start,
                   .chunk = it->chunk,
                   .chunk_offset = it->chunk_offset + (start - it->offset)});
  }
}

}  // namespace

pb::Page EncodePage(const Slices& slices) {
  pb::Page page;
  Slice previous;
  for (const Slice& slice : slices) {
    page.add_gaps(slice.offset - previous.end());
    page.add_chunk_steps(static_cast<int64_t>(Raw(slice.chunk) - Raw(previous.chunk)));
    page.add_chunk_offsets(slice.chunk_offset);
    page.add_lengths(slice.length);
    previous = slice;
  }
  return page;
}

absl::StatusOr<Slices> DecodePage(const pb::Page& page) {
  const int count = page.lengths_size();
  if (page.gaps_size() != count || page.chunk_steps_size() != count ||
      page.chunk_offsets_size() != count) {
    return absl::DataLossError("a recipe page has lists of unequal length");
  }
  Slices slices;
  slices.reserve(count);
  Slice previous;
  for (int i = 0; i < count; ++i) {
    if (uint64_t{previous.end()} + page.gaps(i) + page.lengths(i) > kPageBytes) {
      return absl::DataLossError("a recipe page reaches past its end");
    }
    previous = {.offset = previous.end() + page.gaps(i),
                .length = page.lengths(i),
                .chunk = ChunkId{Raw(previous.chunk) + page.chunk_steps(i)},
                .chunk_offset = page.chunk_offsets(i)};
    slices.push_back(previous);
  }
  return slices;
}

Slices ClipSlices(const Slices& slices, uint32_t from, uint32_t to) {
  Slices clipped;
  AppendClipped(slices, from, to, clipped);
  return clipped;
}

Slices OverlaySlices(const Slices& below, const Slices& above) {
  Slices merged;
  uint32_t position = 0;
  for (const Slice& slice : above) {
    AppendClipped(below, position, slice.offset, merged);
    merged.push_back(slice);
    position = slice.end();
  }
  AppendClipped(below, position, kPageBytes, merged);
  return merged;
}

}  // namespace evenfs
