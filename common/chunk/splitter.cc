#include "common/chunk/splitter.h"

#include <algorithm>
#include <cstring>

#include "common/base/units.h"
#include "common/chunk/tar_header.h"
#include "common/io/crc32c.h"

namespace evenfs {
namespace {

// Holes are whole blocks too, as the programs that copy sparse files expect.
constexpr size_t kBlock = kTarBlockBytes;
// Fewer zeros cost less inside a chunk than the cut would.
constexpr size_t kLeastHoleBytes = 16 * kKiB;
constexpr size_t kLongestExtension = 64 * kKiB;

constexpr size_t kLeastGathered = 32 * kKiB;
constexpr size_t kMostGathered = 128 * kKiB;
constexpr uint32_t kGatheringOdds = 64;

uint64_t RoundUpToBlock(uint64_t offset) { return DivideRoundingUp(offset, kBlock) * kBlock; }

bool StartsWithZeros(std::string_view data, size_t count) {
  return data.size() >= count && data[0] == 0 &&
         std::memcmp(data.data(), data.data() + 1, count - 1) == 0;
}

}  // namespace

size_t Splitter::Lookahead(const Chunker& chunker) { return chunker.max_bytes() + kLeastHoleBytes; }

// By content, so that an archive with one more member keeps most of these chunks.
bool Splitter::IsGathered(size_t bytes, std::string_view latest) {
  return bytes >= kMostGathered ||
         (bytes >= kLeastGathered && Crc32c(latest) % kGatheringOdds == 0);
}

Splitter::Piece Splitter::Next(std::string_view data, uint64_t offset) {
  if (!chunker_->fixed()) {
    if (const size_t length = FramingAt(data, offset)) return {Kind::kFraming, length};
    if (offset < content_end_) data = data.substr(0, content_end_ - offset);
    if (const size_t length = ZerosAt(data, offset)) return {Kind::kZeros, length};
  }
  size_t length = chunker_->Cut(data, offset);
  if (length == 0) length = data.size();
  if (chunker_->fixed()) {
    const bool is_hole = length == chunker_->max_bytes() && StartsWithZeros(data, length);
    return {is_hole ? Kind::kZeros : Kind::kChunk, length};
  }
  // Looking at every block finds archives within archives, and those whose start was not seen.
  for (size_t at = kBlock - offset % kBlock; at < length; at += kBlock) {
    const std::string_view rest = data.substr(at);
    if (StartsWithZeros(rest, kLeastHoleBytes) || TarHeader::Parse(rest)) return {Kind::kChunk, at};
  }
  return {Kind::kChunk, length};
}

size_t Splitter::FramingAt(std::string_view data, uint64_t offset) {
  if (offset >= content_end_ && offset < RoundUpToBlock(content_end_))
    return std::min(RoundUpToBlock(offset) - offset, data.size());
  if (offset >= content_begin_) {
    const auto header = offset % kBlock == 0 ? TarHeader::Parse(data) : std::nullopt;
    if (!header) return 0;
    content_begin_ = offset + kBlock;
    content_end_ = content_begin_ + header->body_bytes;
    if (header->is_extension && header->body_bytes <= kLongestExtension)
      content_begin_ = content_end_ = RoundUpToBlock(content_end_);
  }
  return std::min(content_begin_ - offset, data.size());
}

size_t Splitter::ZerosAt(std::string_view data, uint64_t offset) {
  if (offset % kBlock != 0) return 0;
  if (offset != zeros_end_ && !StartsWithZeros(data, kLeastHoleBytes)) return 0;
  size_t length = 0;
  while (StartsWithZeros(data.substr(length), kBlock)) length += kBlock;
  zeros_end_ = offset + length;
  return length;
}

}  // namespace evenfs
