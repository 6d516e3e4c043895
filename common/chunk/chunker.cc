#include "common/chunk/chunker.h"

#include <algorithm>
#include <array>
#include <limits>

namespace evenfs {
namespace {

// The first 256 outputs of SplitMix64 from seed 0.
constexpr std::array<uint64_t, 256> kGear = [] {
  std::array<uint64_t, 256> table{};
  uint64_t state = 0;
  for (uint64_t& entry : table) {
    uint64_t z = state += 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    entry = z ^ (z >> 31);
  }
  return table;
}();

// The gear hash forgets a byte after this many more.
constexpr size_t kWindowBytes = 64;

// Rolls `hash` over [from, to). Returns the position after the first byte that brings the hash
// under `limit`, or 0 if no byte does. A comparison tests the hash's top bits, which depend on the
// whole window.
size_t Scan(const unsigned char* bytes, size_t from, size_t to, uint64_t limit, uint64_t& hash) {
  uint64_t rolling = hash;
  size_t i = from;
  // Each step depends on the result of the one before, so it is faster to take two bytes a step.
#pragma GCC unroll 4
  for (; i + 1 < to; i += 2) {
    const uint64_t first = kGear[bytes[i]];
    uint64_t both = (first << 1) + kGear[bytes[i + 1]];
    asm("" : "+r"(both));  // Stops the compiler from merging the additions into one chain again.
    if ((rolling << 1) + first < limit) [[unlikely]] {
      return i + 1;
    }
    rolling = (rolling << 2) + both;
    if (rolling < limit) [[unlikely]] {
      return i + 2;
    }
  }
  if (i < to) {
    rolling = (rolling << 1) + kGear[bytes[i]];
    if (rolling < limit) return to;
  }
  hash = rolling;
  return 0;
}

}  // namespace

// Before the normal size, a boundary has a probability of 1 / (4 * chunk_bytes) at each byte, and
// after it 4 / chunk_bytes. With the normal size at 13/16 of `chunk_bytes`, the mean chunk length
// comes out at `chunk_bytes`.
Chunker::Chunker(pb::Chunking chunking, uint32_t chunk_bytes)
    : fixed_(chunking == pb::CHUNKING_FIXED),
      min_bytes_(chunk_bytes / 4),
      normal_bytes_(size_t{chunk_bytes} * 13 / 16),
      max_bytes_(fixed_ ? chunk_bytes : size_t{chunk_bytes} * 4),
      strict_limit_(std::numeric_limits<uint64_t>::max() / chunk_bytes / 4),
      loose_limit_(std::numeric_limits<uint64_t>::max() / chunk_bytes * 4) {}

size_t Chunker::Cut(std::string_view data, uint64_t file_offset) const {
  if (fixed_) {
    const size_t length = max_bytes_ - file_offset % max_bytes_;
    return length <= data.size() ? length : 0;
  }
  if (data.size() <= min_bytes_) return 0;
  const auto* bytes = reinterpret_cast<const unsigned char*>(data.data());
  const size_t end = std::min(data.size(), max_bytes_);
  const size_t middle = std::min(end, normal_bytes_);
  uint64_t hash = 0;
  Scan(bytes, min_bytes_ - kWindowBytes, min_bytes_, 0, hash);
  if (const size_t cut = Scan(bytes, min_bytes_, middle, strict_limit_, hash)) return cut;
  if (const size_t cut = Scan(bytes, middle, end, loose_limit_, hash)) return cut;
  return end == max_bytes_ ? end : 0;
}

}  // namespace evenfs
