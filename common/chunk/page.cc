#include "common/chunk/page.h"

#include <algorithm>

#include "common/chunk/tar_header.h"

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

// A packed slice begins with a number that has its form in bits 0 and 1, kEndsOnBlock, and above
// those an argument. It ends with its length.
enum SliceForm : uint8_t {
  kStartsChunk = 0,  // The argument is the step from the last chunk that a slice did not continue.
  kContinues = 1,    // The argument says how many slices ago the previous part of the chunk was.
  kSpelledOut = 2,   // The gap, the chunk and the offset in the chunk follow.
};
constexpr uint64_t kFormMask = 3;
constexpr uint64_t kEndsOnBlock = 4;  // The length then counts the ends of tar blocks in the slice.
constexpr int kArgumentShift = 3;
constexpr size_t kMaxSlicesAgo = 15;

uint64_t ZigZag(uint64_t step) { return step << 1 ^ -(step >> 63); }
uint64_t UnZigZag(uint64_t number) { return number >> 1 ^ -(number & 1); }

// Returns 0 if no recent slice ends where the slice at `index` begins in its chunk.
size_t SlicesSincePreviousPart(const Slices& slices, size_t index) {
  for (size_t ago = 1; ago <= std::min(index, kMaxSlicesAgo); ++ago) {
    const Slice& earlier = slices[index - ago];
    if (earlier.chunk == slices[index].chunk &&
        earlier.chunk_offset + earlier.length == slices[index].chunk_offset) {
      return ago;
    }
  }
  return 0;
}

absl::StatusOr<Slices> UnpackPage(std::span<const uint64_t> numbers) {
  const auto malformed = [] { return absl::DataLossError("a packed recipe page is malformed"); };
  Slices slices;
  uint64_t last_chunk = 0;
  while (!numbers.empty()) {
    const uint64_t form = numbers[0] & kFormMask;
    const uint64_t argument = numbers[0] >> kArgumentShift;
    const size_t count = form == kSpelledOut ? 5 : 2;
    if (numbers.size() < count || numbers[count - 1] > kPageBytes) return malformed();
    Slice slice{.offset = slices.empty() ? 0 : slices.back().end()};
    if (form == kStartsChunk) {
      slice.chunk = ChunkId{last_chunk += UnZigZag(argument)};
    } else if (form == kContinues && argument > 0 && argument <= slices.size()) {
      const Slice& earlier = slices[slices.size() - argument];
      slice.chunk = earlier.chunk;
      slice.chunk_offset = earlier.chunk_offset + earlier.length;
    } else if (form == kSpelledOut && numbers[1] <= kPageBytes && numbers[3] <= UINT32_MAX) {
      slice.offset += numbers[1];
      slice.chunk = ChunkId{last_chunk = numbers[2]};
      slice.chunk_offset = static_cast<uint32_t>(numbers[3]);
    } else {
      return malformed();
    }
    const uint64_t end = (numbers[0] & kEndsOnBlock) != 0
                             ? (slice.offset / kTarBlockBytes + numbers[count - 1]) * kTarBlockBytes
                             : slice.offset + numbers[count - 1];
    if (end < slice.offset || end > kPageBytes) return malformed();
    slice.length = static_cast<uint32_t>(end - slice.offset);
    slices.push_back(slice);
    numbers = numbers.subspan(count);
  }
  return slices;
}

}  // namespace

pb::Page PackPage(const Slices& slices) {
  pb::Page page;
  uint64_t last_chunk = 0;
  for (size_t i = 0; i < slices.size(); ++i) {
    const Slice& slice = slices[i];
    const uint32_t gap = slice.offset - (i == 0 ? 0 : slices[i - 1].end());
    const uint64_t ends_on_block = slice.end() % kTarBlockBytes == 0 ? kEndsOnBlock : 0;
    const size_t ago = gap == 0 ? SlicesSincePreviousPart(slices, i) : 0;
    const uint64_t step = ZigZag(Raw(slice.chunk) - last_chunk);
    if (ago > 0) {
      page.add_packed(ago << kArgumentShift | ends_on_block | kContinues);
    } else if (gap == 0 && slice.chunk_offset == 0 && step <= UINT64_MAX >> kArgumentShift) {
      page.add_packed(step << kArgumentShift | ends_on_block | kStartsChunk);
    } else {
      page.add_packed(ends_on_block | kSpelledOut);
      page.add_packed(gap);
      page.add_packed(Raw(slice.chunk));
      page.add_packed(slice.chunk_offset);
    }
    if (ago == 0) last_chunk = Raw(slice.chunk);
    page.add_packed(ends_on_block != 0
                        ? slice.end() / kTarBlockBytes - slice.offset / kTarBlockBytes
                        : slice.length);
  }
  return page;
}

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
  if (!page.packed().empty())
    return UnpackPage({page.packed().data(), static_cast<size_t>(page.packed_size())});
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
