#include "common/chunk/splitter.h"

#include <algorithm>
#include <cstring>

#include "common/base/units.h"
#include "common/chunk/tar_header.h"
#include "common/io/crc32c.h"

namespace evenfs {
namespace {

// Holes, like tar members, consist of whole blocks, as programs that copy sparse files expect.
constexpr size_t kBlock = kTarBlockBytes;
// A shorter run of zeros costs less inside a chunk than the extra chunk boundary would.
constexpr size_t kMinHoleBytes = 16 * kKiB;
constexpr size_t kMaxExtensionBytes = 64 * kKiB;

constexpr size_t kMinGathered = 32 * kKiB;
constexpr size_t kMaxGathered = 128 * kKiB;
constexpr uint32_t kGatheringOdds = 64;

uint64_t RoundUpToBlock(uint64_t offset) { return DivideRoundingUp(offset, kBlock) * kBlock; }

bool StartsWithZeros(std::string_view data, size_t count) {
  return data.size() >= count && data[0] == 0 &&
         std::memcmp(data.data(), data.data() + 1, count - 1) == 0;
}

}  // namespace

size_t Splitter::Lookahead(const Chunker& chunker) { return chunker.max_bytes() + kMinHoleBytes; }

// The boundary depends on the content, so an archive that gains a member keeps most of its chunks
// of framing.
bool Splitter::IsGathered(size_t bytes, std::string_view latest) {
  return bytes >= kMaxGathered || (bytes >= kMinGathered && Crc32c(latest) % kGatheringOdds == 0);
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
  // Checking every block also finds nested archives, and archives whose start was not seen.
  for (size_t at = kBlock - offset % kBlock; at < length; at += kBlock) {
    const std::string_view rest = data.substr(at);
    if (StartsWithZeros(rest, kMinHoleBytes) || TarHeader::Parse(rest)) return {Kind::kChunk, at};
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
    if (header->is_extension && header->body_bytes <= kMaxExtensionBytes)
      content_begin_ = content_end_ = RoundUpToBlock(content_end_);
  }
  return std::min(content_begin_ - offset, data.size());
}

size_t Splitter::ZerosAt(std::string_view data, uint64_t offset) {
  if (offset % kBlock != 0) return 0;
  if (offset != zeros_end_ && !StartsWithZeros(data, kMinHoleBytes)) return 0;
  size_t length = 0;
  while (StartsWithZeros(data.substr(length), kBlock)) length += kBlock;
  zeros_end_ = offset + length;
  return length;
}

}  // namespace evenfs
