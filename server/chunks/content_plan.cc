#include "server/chunks/content_plan.h"

#include <algorithm>

#include "common/base/units.h"
#include "server/chunks/conflict.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status Misplaced() { return absl::InvalidArgumentError("a file's ranges are out of place"); }

uint32_t InPage(uint64_t offset) { return static_cast<uint32_t>(offset % kPageBytes); }

void AddSlice(FileSlice slice, ContentPlan& plan) {
  while (slice.length > 0) {
    const auto length = std::min<uint32_t>(slice.length, kPageBytes - InPage(slice.offset));
    plan.pages[slice.offset / kPageBytes].slices.push_back(
        {InPage(slice.offset), length, slice.chunk, slice.chunk_offset});
    slice = {slice.offset + length, slice.length - length, slice.chunk,
             slice.chunk_offset + length};
  }
}

void AddHole(uint64_t begin, uint64_t end, ContentPlan& plan) {
  const uint64_t first_whole = DivideRoundingUp(begin, kPageBytes);
  const uint64_t end_whole = end / kPageBytes;
  if (first_whole > end_whole) {
    plan.pages[end_whole].cleared.emplace_back(InPage(begin), InPage(end));
    return;
  }
  if (InPage(begin) > 0)
    plan.pages[first_whole - 1].cleared.emplace_back(InPage(begin), kPageBytes);
  if (first_whole < end_whole) plan.cleared_pages.emplace_back(first_whole, end_whole);
  if (InPage(end) > 0) plan.pages[end_whole].cleared.emplace_back(0, InPage(end));
}

absl::Status AddCopy(const Reader& before, const pb::CommitRequest::Range& range,
                     ContentPlan& plan) {
  ASSIGN_OR_RETURN(const auto source,
                   before.Find<pb::InodeRecord>(keys::Inode(InodeId{range.source()})));
  if (!source) return ConflictError("the source of a copy is gone");
  const uint64_t from = range.source_offset();
  return VisitSlices(before, *source, from, from + range.length(), [&](FileSlice slice) {
    slice.offset = slice.offset - from + range.offset();
    AddSlice(slice, plan);
    return true;
  });
}

}  // namespace

absl::StatusOr<std::vector<FileSlice>> SlicesOfRun(const pb::CommitRequest::Run& run,
                                                   std::span<const ChunkTable::Chunk> chunks) {
  const bool whole = run.lengths().empty();
  if (!run.codes().empty() || run.chunk_offsets_size() != run.lengths_size() ||
      (!whole && run.lengths_size() != run.chunks_size())) {
    return Misplaced();
  }
  std::vector<FileSlice> slices;
  uint64_t offset = run.offset();
  for (int i = 0; i < run.chunks_size(); ++i) {
    if (run.chunks(i) >= chunks.size()) return Misplaced();
    const ChunkTable::Chunk& chunk = chunks[run.chunks(i)];
    const FileSlice slice{offset, whole || run.lengths(i) == 0 ? chunk.length : run.lengths(i),
                          chunk.id, whole ? 0 : run.chunk_offsets(i)};
    if (slice.length > SaturatingMinus(chunk.length, slice.chunk_offset)) return Misplaced();
    slices.push_back(slice);
    offset += slice.length;
  }
  return slices;
}

absl::StatusOr<ContentPlan> ContentPlan::Make(const Reader& before,
                                              const pb::CommitRequest::Inode& request,
                                              std::span<const ChunkTable::Chunk> chunks) {
  const uint64_t size = request.change().attributes().size();
  ContentPlan plan;
  for (const pb::CommitRequest::Run& run : request.runs()) {
    ASSIGN_OR_RETURN(const std::vector<FileSlice> slices, SlicesOfRun(run, chunks));
    for (const FileSlice& slice : slices) {
      if (slice.length > SaturatingMinus(size, slice.offset)) return Misplaced();
      AddSlice(slice, plan);
    }
  }
  for (const pb::CommitRequest::Range& range : request.ranges()) {
    if (range.length() > SaturatingMinus(size, range.offset())) return Misplaced();
    AddHole(range.offset(), range.offset() + range.length(), plan);
    if (range.source() != 0) RETURN_IF_ERROR(AddCopy(before, range, plan));
  }
  const auto overlap = [](const Slice& a, const Slice& b) { return a.end() > b.offset; };
  for (auto& [number, edit] : plan.pages) {
    std::ranges::sort(edit.slices, {}, &Slice::offset);
    if (std::ranges::adjacent_find(edit.slices, overlap) != edit.slices.end()) return Misplaced();
  }
  return plan;
}

}  // namespace evenfs::server
