#include "client/write/scanner.h"

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/crc32c.h"

namespace evenfs::client {
namespace {

// Small enough to be still in a processor's cache when it is hashed.
constexpr size_t kWindowBytes = kMiB;

void Hash(std::string_view content, ChunkedBatch::Chunk& chunk) {
  chunk.fingerprint = Fingerprint::Of(content);
  chunk.length = static_cast<uint32_t>(content.size());
  chunk.crc32c = Crc32c(content);
}

template <typename Ranges>
void AppendRange(ByteRange range, Ranges& ranges) {
  if (ranges.empty() || ranges.back().end != range.begin) return ranges.push_back(range);
  ranges.back().end = range.end;
}

}  // namespace

Scanner::Scanner(ChunkedBatch& chunked, const Chunker& chunker, ThreadPool& workers)
    : chunked_(chunked),
      lookahead_(Splitter::Lookahead(chunker)),
      capacity_(std::max(kWindowBytes, 2 * lookahead_)),
      hashing_(workers) {}

absl::Status Scanner::Scan(uint32_t file, ByteRange range, Splitter& splitter) {
  std::vector<ChunkedBatch::Run>& runs = chunked_.files[file].runs;
  bool in_run = false;
  for (std::string_view unsplit; range.size() > 0;) {
    if (unsplit.size() < std::min(range.size(), lookahead_))
      RETURN_IF_ERROR(ReadMore(file, range, unsplit));
    const auto [kind, length] = splitter.Next(unsplit, range.begin);
    const bool is_data = kind != Splitter::Kind::kZeros;
    if (!std::exchange(in_run, is_data) && is_data) runs.push_back({.offset = range.begin});
    Add(file, range.begin, kind, unsplit.substr(0, length));
    unsplit.remove_prefix(length);
    range.begin += length;
  }
  EndGathering();
  return absl::OkStatus();
}

absl::Status Scanner::ReadMore(uint32_t file, ByteRange range, std::string_view& unsplit) {
  if (window_ == nullptr ||
      capacity_ - window_->used + unsplit.size() < std::min(range.size(), lookahead_)) {
    auto next = std::make_shared<Window>();
    next->bytes = Buffer(capacity_);
    next->used = unsplit.copy(next->bytes.data(), unsplit.size());
    HashWindow();
    window_ = std::move(next);
  }
  const std::span<char> space(window_->bytes.data() + window_->used,
                              std::min(range.size() - unsplit.size(), capacity_ - window_->used));
  RETURN_IF_ERROR(
      chunked_.Read(chunked_.files[file], range.begin + unsplit.size(), space, &check_));
  window_->used += space.size();
  unsplit = {space.data() - unsplit.size(), unsplit.size() + space.size()};
  return absl::OkStatus();
}

void Scanner::HashWindow() {
  if (window_ == nullptr) return;
  hashing_.Run([window = std::move(window_)] {
    for (const auto& [chunk, content] : window->chunks) Hash(content, *chunk);
    return absl::OkStatus();
  });
}

void Scanner::Add(uint32_t file, uint64_t offset, Splitter::Kind kind, std::string_view content) {
  const ByteRange range{offset, offset + content.size()};
  if (kind == Splitter::Kind::kZeros) return AppendRange(range, chunked_.files[file].zeros);
  std::vector<ChunkedBatch::Slice>& slices = chunked_.files[file].runs.back().slices;
  if (kind == Splitter::Kind::kChunk) {
    slices.push_back(
        {static_cast<uint32_t>(chunks_.size()), 0, static_cast<uint32_t>(content.size())});
    chunks_.push_back({.file = file, .ranges = {range}});
    window_->chunks.emplace_back(&chunks_.back(), content);
    return;
  }
  const ChunkedBatch::Slice slice = Gather(file, range, content);
  if (!slices.empty() && slices.back().chunk == slice.chunk) {
    slices.back().length += slice.length;
  } else {
    slices.push_back(slice);
  }
}

ChunkedBatch::Slice Scanner::Gather(uint32_t file, ByteRange range, std::string_view framing) {
  if (gathered_.empty()) {
    gathering_ = static_cast<uint32_t>(chunks_.size());
    chunks_.push_back({.file = file});
  }
  const ChunkedBatch::Slice slice{gathering_, static_cast<uint32_t>(gathered_.size()),
                                  static_cast<uint32_t>(framing.size())};
  AppendRange(range, chunks_[gathering_].ranges);
  gathered_ += framing;
  if (Splitter::IsGathered(gathered_.size(), framing)) EndGathering();
  return slice;
}

void Scanner::EndGathering() {
  if (!gathered_.empty()) Hash(gathered_, chunks_[gathering_]);
  gathered_.clear();
}

absl::StatusOr<std::deque<ChunkedBatch::Chunk>> Scanner::Finish() {
  HashWindow();
  RETURN_IF_ERROR(hashing_.Wait());
  RETURN_IF_ERROR(check_.Finish());
  return std::move(chunks_);
}

}  // namespace evenfs::client
