#include "fuse/write/cutter.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "client/write/scanner.h"

namespace evenfs::fuse {
namespace {

constexpr size_t kMostEnds = 32;
constexpr size_t kTailBytes = 8 * kMiB;

// Points the slices, which count every occurrence, at the distinct chunks.
void Deduplicate(const std::deque<CutBatch::Chunk>& occurrences, CutBatch& cut) {
  absl::flat_hash_map<CutBatch::Name, uint32_t> positions;
  for (CutBatch::File& file : cut.files) {
    for (CutBatch::Run& run : file.runs) {
      for (CutBatch::Slice& slice : run.slices) {
        const CutBatch::Chunk& chunk = occurrences[slice.chunk];
        const auto [known, added] =
            positions.try_emplace(cut.NameOf(chunk), static_cast<uint32_t>(cut.chunks.size()));
        if (added) cut.chunks.push_back(chunk);
        slice.chunk = known->second;
      }
    }
  }
}

// The length of the whole chunk that the file ends with, if it does.
uint32_t LastChunkLength(const CutBatch& cut, const CutBatch::File& file) {
  if (!file.zeros.empty() && file.zeros.back().end == file.delta->inode.size) return 0;
  const CutBatch::Slice& last = file.runs.back().slices.back();
  return last.length == cut.chunks[last.chunk].length ? last.length : 0;
}

}  // namespace

Cutter::Cutter(const pb::VolumeOptions& options, ThreadPool& workers)
    : chunker_(options.chunking(), options.chunk_bytes()), workers_(workers), ends_(kTailBytes) {}

absl::StatusOr<CutBatch> Cutter::Cut(std::shared_ptr<const Batch> batch) {
  CutBatch cut{.batch = std::move(batch)};
  Scanner scanner(cut, chunker_, workers_);
  std::vector<Splitter> splitters;
  for (const auto& [id, delta] : cut.batch->changes.inodes()) {
    std::vector<ByteRange> ranges = delta.extents.Runs();
    if (ranges.empty()) continue;
    const auto position = static_cast<uint32_t>(cut.files.size());
    End end = FindEnd(delta, ranges[0]);
    ranges[0].begin -= end.tail.bytes.size();
    cut.files.push_back({.delta = &delta, .carried = std::move(end.tail)});
    for (const ByteRange range : ranges)
      RETURN_IF_ERROR(scanner.Scan(position, range, end.splitter));
    splitters.push_back(end.splitter);
  }
  ASSIGN_OR_RETURN(const std::deque<CutBatch::Chunk> occurrences, scanner.Finish());
  Deduplicate(occurrences, cut);
  RETURN_IF_ERROR(KeepEnds(cut, splitters));
  return cut;
}

Cutter::End Cutter::FindEnd(const InodeDelta& delta, ByteRange first_run) {
  const End* end = ends_.Find(delta.inode.id);
  if (end == nullptr || delta.base_generation != end->generation || delta.truncate_to ||
      end->tail.end() != first_run.begin ||
      !delta.extents.Within({end->tail.offset, end->tail.end()}).empty()) {
    return {Splitter(chunker_)};
  }
  // A log that is synced after every line would otherwise store a whole chunk for each.
  return first_run.size() < end->tail.bytes.size() ? End{end->splitter} : *end;
}

// The files that were written last are the ones that may go on.
absl::Status Cutter::KeepEnds(const CutBatch& cut, std::span<const Splitter> splitters) {
  std::vector<std::pair<uint64_t, size_t>> by_last_write;
  for (size_t index = 0; index < cut.files.size(); ++index) {
    const InodeDelta& delta = *cut.files[index].delta;
    for (const Extent& last : delta.extents.Within({delta.inode.size - 1, delta.inode.size})) {
      if (last.kind == Extent::Kind::kJournal) by_last_write.emplace_back(last.position, index);
    }
  }
  std::ranges::sort(by_last_write);
  const size_t kept = std::min(by_last_write.size(), kMostEnds);
  for (const auto& [position, index] : std::span(by_last_write).last(kept)) {
    const CutBatch::File& file = cut.files[index];
    const Inode& inode = file.delta->inode;
    const uint32_t length = LastChunkLength(cut, file);
    End end{splitters[index], inode.generation, {.offset = inode.size - length}};
    if (length > 0)
      RETURN_IF_ERROR(cut.Read(cut.chunks[file.runs.back().slices.back().chunk], end.tail.bytes));
    ends_.Put(inode.id, std::move(end), length + sizeof end);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
