#include "common/chunk/run_length.h"

namespace evenfs {
namespace {

constexpr int kKindBits = 2;
constexpr uint64_t kFollowing = 0;
constexpr uint64_t kNextPart = 1;
constexpr uint64_t kWhole = 2;
constexpr uint64_t kPart = 3;

// Predicts the next slice from the slices so far. The encoder and the decoder update it alike.
struct SlicePredictor {
  void Update(const RunSlice& slice) {
    next_chunk = std::max(next_chunk, slice.chunk + 1);
    if (slice.length > 0) part = {slice.chunk, slice.chunk_offset + slice.length};
  }

  uint32_t next_chunk = 0;
  RunSlice part;
};

absl::Status MalformedListError() {
  return absl::InvalidArgumentError("a run-length list is malformed, or too long");
}

}  // namespace

pb::IdRuns EncodeIdRuns(std::span<const ChunkId> ids) {
  pb::IdRuns runs;
  uint64_t next = 0;
  for (const ChunkId id : ids) {
    if (Raw(id) != next || runs.counts().empty()) {
      runs.add_steps(static_cast<int64_t>(Raw(id) - next));
      runs.add_counts(0);
    }
    ++*runs.mutable_counts()->rbegin();
    next = Raw(id) + 1;
  }
  return runs;
}

absl::StatusOr<std::vector<ChunkId>> DecodeIdRuns(const pb::IdRuns& runs, size_t limit) {
  if (runs.steps_size() != runs.counts_size()) return MalformedListError();
  std::vector<ChunkId> ids;
  uint64_t next = 0;
  for (int run = 0; run < runs.steps_size(); ++run) {
    if (runs.counts(run) > limit - ids.size()) return MalformedListError();
    next += static_cast<uint64_t>(runs.steps(run));
    for (uint32_t i = 0; i < runs.counts(run); ++i) ids.push_back(ChunkId{next++});
  }
  return ids;
}

std::vector<uint64_t> EncodeSliceRuns(std::span<const RunSlice> slices) {
  std::vector<uint64_t> codes;
  SlicePredictor expected;
  bool counting = false;
  for (const RunSlice& slice : slices) {
    const bool follows = slice.length == 0 && slice.chunk == expected.next_chunk;
    if (follows) {
      if (!counting) codes.push_back(kFollowing);
      codes.back() += 1 << kKindBits;
    } else if (slice.length == 0) {
      codes.push_back(uint64_t{slice.chunk} << kKindBits | kWhole);
    } else if (slice.chunk == expected.part.chunk &&
               slice.chunk_offset == expected.part.chunk_offset) {
      codes.push_back(uint64_t{slice.length} << kKindBits | kNextPart);
    } else {
      codes.insert(codes.end(),
                   {uint64_t{slice.chunk} << kKindBits | kPart, slice.chunk_offset, slice.length});
    }
    counting = follows;
    expected.Update(slice);
  }
  return codes;
}

absl::StatusOr<std::vector<RunSlice>> DecodeSliceRuns(std::span<const uint64_t> codes,
                                                      size_t limit) {
  std::vector<RunSlice> slices;
  SlicePredictor expected;
  const auto add = [&](RunSlice slice) { expected.Update(slices.emplace_back(slice)); };
  for (size_t at = 0; at < codes.size(); ++at) {
    const uint64_t kind = codes[at] % (1 << kKindBits);
    const auto number = static_cast<uint32_t>(codes[at] >> kKindBits);
    if ((kind == kFollowing ? number : 1) > limit - slices.size()) return MalformedListError();
    if (kind == kFollowing) {
      for (uint32_t i = 0; i < number; ++i) add({expected.next_chunk});
    } else if (kind == kNextPart) {
      add({expected.part.chunk, expected.part.chunk_offset, number});
    } else if (kind == kWhole) {
      add({number});
    } else {
      at += 2;
      if (at >= codes.size()) return MalformedListError();
      add({number, static_cast<uint32_t>(codes[at - 1]), static_cast<uint32_t>(codes[at])});
    }
  }
  return slices;
}

}  // namespace evenfs
