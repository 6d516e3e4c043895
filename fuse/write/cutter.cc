#include "fuse/write/cutter.h"

#include <algorithm>
#include <deque>

#include "absl/container/flat_hash_map.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/crc32c.h"
#include "fuse/journal/segment.h"

namespace evenfs::fuse {
namespace {

// Small enough to be still in a processor's cache when it is hashed.
constexpr size_t kWindowBytes = kMiB;
constexpr size_t kMostTails = 32;
constexpr size_t kTailBytes = 8 * kMiB;

// Cuts on the calling thread, and has workers fingerprint each window of data that it is done with.
class Scanner {
 public:
  Scanner(const CutBatch& cut, const Chunker& chunker, ThreadPool& workers)
      : cut_(cut),
        chunker_(chunker),
        capacity_(std::max(kWindowBytes, 2 * chunker.max_bytes())),
        hashing_(workers) {}

  // Returns positions in the list that Finish gives.
  absl::StatusOr<std::vector<uint32_t>> Scan(uint32_t file, ByteRange range) {
    std::vector<uint32_t> positions;
    while (range.size() > 0) {
      if (window_ == nullptr ||
          capacity_ - window_->used < std::min(range.size(), chunker_.max_bytes())) {
        NextWindow();
      }
      const std::span<char> space(window_->bytes.get() + window_->used,
                                  std::min(range.size(), capacity_ - window_->used));
      RETURN_IF_ERROR(cut_.Read(cut_.files[file], range.begin, space));
      for (std::string_view rest(space.data(), space.size()); !rest.empty();) {
        size_t length = chunker_.Cut(rest, range.begin);
        if (length == 0 && rest.size() < range.size()) break;
        if (length == 0) length = rest.size();
        positions.push_back(static_cast<uint32_t>(chunks_.size()));
        chunks_.push_back(
            {.file = file, .offset = range.begin, .length = static_cast<uint32_t>(length)});
        window_->chunks.push_back(&chunks_.back());
        window_->used += length;
        range.begin += length;
        rest.remove_prefix(length);
      }
    }
    return positions;
  }

  absl::StatusOr<std::deque<CutBatch::Chunk>> Finish() {
    HashWindow();
    RETURN_IF_ERROR(hashing_.Wait());
    return std::move(chunks_);
  }

 private:
  struct Window {
    std::unique_ptr<char[]> bytes;  // NOLINT(*-avoid-c-arrays): a vector would zero them first.
    size_t used = 0;
    std::vector<CutBatch::Chunk*> chunks;  // End to end from the start.
  };

  void NextWindow() {
    HashWindow();
    window_ = std::make_shared<Window>();
    window_->bytes = std::make_unique_for_overwrite<char[]>(capacity_);  // NOLINT(*-avoid-c-arrays)
  }

  void HashWindow() {
    if (window_ == nullptr) return;
    hashing_.Run([window = std::move(window_)] {
      const char* position = window->bytes.get();
      for (CutBatch::Chunk* chunk : window->chunks) {
        const std::string_view content(position, chunk->length);
        chunk->fingerprint = Fingerprint::Of(content);
        chunk->crc32c = Crc32c(content);
        position += chunk->length;
      }
      return absl::OkStatus();
    });
  }

  const CutBatch& cut_;
  const Chunker& chunker_;
  const size_t capacity_;
  std::deque<CutBatch::Chunk> chunks_;
  std::shared_ptr<Window> window_;
  TaskGroup hashing_;
};

// Points the runs, which count every occurrence, at the distinct chunks.
void Deduplicate(const std::deque<CutBatch::Chunk>& occurrences, CutBatch& cut) {
  absl::flat_hash_map<Fingerprint, uint32_t> positions;
  for (CutBatch::File& file : cut.files) {
    for (CutBatch::Run& run : file.runs) {
      for (uint32_t& position : run.chunks) {
        const CutBatch::Chunk& chunk = occurrences[position];
        const auto [known, added] =
            positions.try_emplace(chunk.fingerprint, static_cast<uint32_t>(cut.chunks.size()));
        if (added) cut.chunks.push_back(chunk);
        position = known->second;
      }
    }
  }
}

}  // namespace

absl::Status CutBatch::Read(const File& file, uint64_t offset, std::span<char> out) const {
  if (offset >= file.carried.offset && offset < file.carried.end()) {
    file.carried.bytes.copy(out.data(), out.size(), offset - file.carried.offset);
  }
  for (const Extent& extent : file.delta->extents.Within({offset, offset + out.size()})) {
    RETURN_IF_ERROR(batch->file->Read(
        extent.position, out.subspan(extent.range.begin - offset, extent.range.size())));
  }
  return absl::OkStatus();
}

absl::Status CutBatch::Read(const Chunk& chunk, std::string& content) const {
  content.resize(chunk.length);
  RETURN_IF_ERROR(Read(files[chunk.file], chunk.offset, content));
  if (Crc32c(content) == chunk.crc32c) return absl::OkStatus();
  return absl::DataLossError("the journal's disk gave two different answers for the same bytes");
}

Cutter::Cutter(const pb::VolumeOptions& options, ThreadPool& workers)
    : chunker_(options.chunking(), options.chunk_bytes()), workers_(workers), tails_(kTailBytes) {}

absl::StatusOr<CutBatch> Cutter::Cut(std::shared_ptr<const Batch> batch) {
  CutBatch cut{.batch = std::move(batch)};
  Scanner scanner(cut, chunker_, workers_);
  for (const auto& [id, delta] : cut.batch->changes.inodes()) {
    std::vector<ByteRange> ranges = delta.extents.Runs();
    if (ranges.empty()) continue;
    const auto position = static_cast<uint32_t>(cut.files.size());
    cut.files.push_back({.delta = &delta, .carried = FindTail(delta, ranges[0])});
    ranges[0].begin -= cut.files.back().carried.bytes.size();
    for (const ByteRange range : ranges) {
      ASSIGN_OR_RETURN(std::vector<uint32_t> chunks, scanner.Scan(position, range));
      cut.files.back().runs.push_back({range.begin, std::move(chunks)});
    }
  }
  ASSIGN_OR_RETURN(const std::deque<CutBatch::Chunk> occurrences, scanner.Finish());
  // From here on, what was read has checksums of its own.
  if (!occurrences.empty()) RETURN_IF_ERROR(Segment::Verify(cut.batch->file, cut.batch->bytes));
  Deduplicate(occurrences, cut);
  RETURN_IF_ERROR(KeepTails(cut));
  return cut;
}

CutBatch::Tail Cutter::FindTail(const InodeDelta& delta, ByteRange first_run) {
  const CutBatch::Tail* tail = tails_.Find(delta.inode.id);
  if (tail == nullptr || delta.base_generation != tail->generation || delta.truncate_to ||
      tail->end() != first_run.begin ||
      !delta.extents.Within({tail->offset, tail->end()}).empty()) {
    return {};
  }
  // A log that is synced after every line would otherwise store a whole chunk for each.
  return first_run.size() < tail->bytes.size() ? CutBatch::Tail() : *tail;
}

// The files that were written last are the ones that may go on.
absl::Status Cutter::KeepTails(const CutBatch& cut) {
  std::vector<std::pair<uint64_t, const CutBatch::File*>> by_last_write;
  for (const CutBatch::File& file : cut.files) {
    const uint64_t size = file.delta->inode.size;
    for (const Extent& last : file.delta->extents.Within({size - 1, size})) {
      if (last.kind == Extent::Kind::kJournal) by_last_write.emplace_back(last.position, &file);
    }
  }
  std::ranges::sort(by_last_write);
  const size_t kept = std::min(by_last_write.size(), kMostTails);
  for (const auto& [position, file] : std::span(by_last_write).last(kept)) {
    const Inode& inode = file->delta->inode;
    const uint32_t length = cut.chunks[file->runs.back().chunks.back()].length;
    CutBatch::Tail tail{inode.generation, inode.size - length, std::string(length, '\0')};
    RETURN_IF_ERROR(cut.Read(*file, tail.offset, tail.bytes));
    tails_.Put(inode.id, std::move(tail), length + sizeof tail);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
