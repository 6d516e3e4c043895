#include "client/write/batch_chunker.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "client/write/scanner.h"
#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::client {
namespace {

constexpr size_t kMaxEnds = 32;
constexpr size_t kTailBytes = 8 * kMiB;

// Fills `chunked.chunks` with the distinct chunks, and changes each slice from an index into
// `occurrences` to an index into that list.
void Deduplicate(const std::deque<ChunkedBatch::Chunk>& occurrences, ChunkedBatch& chunked) {
  absl::flat_hash_map<ChunkedBatch::ChunkKey, uint32_t> positions;
  for (ChunkedBatch::File& file : chunked.files) {
    for (ChunkedBatch::Run& run : file.runs) {
      for (ChunkedBatch::Slice& slice : run.slices) {
        const ChunkedBatch::Chunk& chunk = occurrences[slice.chunk];
        const auto [known, added] = positions.try_emplace(
            chunked.KeyOf(chunk), static_cast<uint32_t>(chunked.chunks.size()));
        if (added) chunked.chunks.push_back(chunk);
        slice.chunk = known->second;
      }
    }
  }
}

// Returns the length of the file's last chunk, or 0 if the file does not end with a whole chunk.
uint32_t LastChunkLength(const ChunkedBatch& chunked, const ChunkedBatch::File& file) {
  if (!file.zeros.empty() && file.zeros.back().end == file.delta->inode.size) return 0;
  const ChunkedBatch::Slice& last = file.runs.back().slices.back();
  return last.length == chunked.chunks[last.chunk].length ? last.length : 0;
}

}  // namespace

BatchChunker::BatchChunker(const pb::VolumeOptions& options, ThreadPool& workers)
    : chunker_(options.chunking(), options.chunk_bytes()), workers_(workers), ends_(kTailBytes) {}

absl::StatusOr<ChunkedBatch> BatchChunker::Cut(std::shared_ptr<const Batch> batch) {
  ChunkedBatch chunked{.batch = std::move(batch)};
  Scanner scanner(chunked, chunker_, workers_);
  std::vector<Splitter> splitters;
  for (const auto& [id, delta] : chunked.batch->changes.inodes()) {
    std::vector<ByteRange> ranges = delta.extents.Runs();
    if (ranges.empty()) continue;
    const auto position = static_cast<uint32_t>(chunked.files.size());
    End end = FindEnd(delta, ranges[0]);
    ranges[0].begin -= end.tail.bytes.size();
    chunked.files.push_back({.delta = &delta, .carried = std::move(end.tail)});
    for (const ByteRange range : ranges)
      RETURN_IF_ERROR(scanner.Scan(position, range, end.splitter));
    splitters.push_back(end.splitter);
  }
  ASSIGN_OR_RETURN(const std::deque<ChunkedBatch::Chunk> occurrences, scanner.Finish());
  Deduplicate(occurrences, chunked);
  RETURN_IF_ERROR(KeepEnds(chunked, splitters));
  return chunked;
}

BatchChunker::End BatchChunker::FindEnd(const InodeDelta& delta, ByteRange first_run) {
  const End* end = ends_.Find(delta.inode.id);
  if (end == nullptr || delta.base_generation != end->generation || delta.truncate_to ||
      end->tail.end() != first_run.begin ||
      !delta.extents.Within({end->tail.offset, end->tail.end()}).empty()) {
    return {Splitter(chunker_)};
  }
  // The tail is not chunked again for a short append. Otherwise a log that is synced after every
  // line would store a whole chunk for each line.
  return first_run.size() < end->tail.bytes.size() ? End{end->splitter} : *end;
}

// Keeps only the most recently written files, which are the likeliest to continue in the next
// batch.
absl::Status BatchChunker::KeepEnds(const ChunkedBatch& chunked,
                                    std::span<const Splitter> splitters) {
  std::vector<std::pair<uint64_t, size_t>> by_last_write;
  for (size_t index = 0; index < chunked.files.size(); ++index) {
    const InodeDelta& delta = *chunked.files[index].delta;
    for (const Extent& last : delta.extents.Within({delta.inode.size - 1, delta.inode.size})) {
      if (last.kind == Extent::Kind::kJournal) by_last_write.emplace_back(last.position, index);
    }
  }
  std::ranges::sort(by_last_write);
  const size_t kept = std::min(by_last_write.size(), kMaxEnds);
  for (const auto& [position, index] : std::span(by_last_write).last(kept)) {
    const ChunkedBatch::File& file = chunked.files[index];
    const Inode& inode = file.delta->inode;
    const uint32_t length = LastChunkLength(chunked, file);
    End end{splitters[index], inode.generation, {.offset = inode.size - length}};
    if (length > 0)
      RETURN_IF_ERROR(
          chunked.Read(chunked.chunks[file.runs.back().slices.back().chunk], end.tail.bytes));
    ends_.Put(inode.id, std::move(end), length + sizeof end);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::client
