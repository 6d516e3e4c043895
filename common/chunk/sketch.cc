#include "common/chunk/sketch.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include "common/base/ids.h"

namespace evenfs {
namespace {

// The compiler turns operations on this into vector instructions.
using SixteenBytes = uint8_t __attribute__((vector_size(16)));

constexpr size_t kSampleBytes = 32;
constexpr size_t kMinorMinima = 4;
constexpr uint64_t kNoSample = UINT64_MAX;
// Two odd numbers with well-mixed bits.
constexpr uint64_t kFirstMultiplier = 0x9e3779b97f4a7c15;
constexpr uint64_t kSecondMultiplier = 0xd6e8feb86659fd93;

template <typename Value>
Value LoadUnaligned(const char* bytes) {
  Value value{};
  std::memcpy(&value, bytes, sizeof(value));
  return value;
}

// Returns a bit for each of the 16 positions from `at` on that is to be sampled. Bit 8 * i stands
// for position i, and the bit after it for position i + 8. A run of zeros has no samples.
uint64_t FindSamples(const char* at) {
  auto mixed = LoadUnaligned<SixteenBytes>(at);
  mixed = (mixed + mixed) ^ LoadUnaligned<SixteenBytes>(at + 1);
  mixed = mixed + mixed + mixed + LoadUnaligned<SixteenBytes>(at + 2);
  mixed = (mixed + mixed) ^ LoadUnaligned<SixteenBytes>(at + 3);
  const auto halves = std::bit_cast<std::array<uint64_t, 2>>((mixed & 0x7f) == 0x55);
  return (halves[0] & 0x0101010101010101) | (halves[1] & 0x0202020202020202);
}

uint64_t HashSample(const char* at) {
  uint64_t hash = 0;
  for (size_t offset = 0; offset < kSampleBytes; offset += sizeof(hash)) {
    hash = (hash ^ LoadUnaligned<uint64_t>(at + offset)) * kFirstMultiplier;
    hash ^= hash >> 29;
  }
  return hash;
}

}  // namespace

Sketch SketchOf(std::string_view content, const std::function<uint64_t(uint64_t)>& conceal) {
  if (content.size() < kMinSketchedBytes) return {};
  uint64_t major = kNoSample;
  std::array<uint64_t, kMinorMinima> minor{};
  minor.fill(kNoSample);
  for (size_t offset = 0; offset + sizeof(SixteenBytes) + kSampleBytes <= content.size();
       offset += sizeof(SixteenBytes)) {
    for (uint64_t left = FindSamples(&content[offset]); left != 0; left &= left - 1) {
      const size_t bit = std::countr_zero(left);
      const uint64_t hash = HashSample(&content[offset + bit / 8 + bit % 2 * 8]);
      minor[hash % kMinorMinima] = std::min(minor[hash % kMinorMinima], hash);
      major = std::min(major, hash * kSecondMultiplier);
    }
  }
  if (major == kNoSample) return {};
  const auto scramble = [&](uint64_t minimum) {
    return (conceal ? conceal(minimum) : minimum * kFirstMultiplier) >> 32;
  };
  uint64_t sketch = scramble(major) << 32;
  for (size_t i = 0; i < kMinorMinima; ++i) {
    if (minor[i] != kNoSample) sketch |= (scramble(minor[i]) % 255 + 1) << 8 * i;
  }
  return Sketch{sketch};
}

int Resemblance(Sketch a, Sketch b) {
  if (a == Sketch{} || b == Sketch{}) return 0;
  int score = IndexKeyOf(a) == IndexKeyOf(b) ? 2 : 0;
  for (size_t i = 0; i < kMinorMinima; ++i) {
    const auto minimum = static_cast<uint8_t>(Raw(a) >> 8 * i);
    if (minimum != 0 && minimum == static_cast<uint8_t>(Raw(b) >> 8 * i)) ++score;
  }
  return score;
}

}  // namespace evenfs
