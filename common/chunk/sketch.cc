#include "common/chunk/sketch.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include "common/base/ids.h"

namespace evenfs {
namespace {

constexpr size_t kStepBytes = 64;
// The compiler turns operations on these into vector instructions.
using StepBytes = uint8_t __attribute__((vector_size(kStepBytes)));
using StepBits = bool __attribute__((ext_vector_type(kStepBytes)));

constexpr size_t kSampleBytes = 32;
constexpr size_t kMinorMinima = 4;
constexpr uint64_t kNoSample = UINT64_MAX;
// Two odd numbers with well-mixed bits.
constexpr uint64_t kFirstMultiplier = 0x9e3779b97f4a7c15;
constexpr uint64_t kSecondMultiplier = 0xd6e8feb86659fd93;

uint64_t HashSample(const char* at) {
  uint64_t hash = 0;
  for (size_t offset = 0; offset < kSampleBytes; offset += sizeof(hash)) {
    uint64_t word = 0;
    std::memcpy(&word, at + offset, sizeof(word));
    hash = (hash ^ word) * kFirstMultiplier;
    hash ^= hash >> 29;
  }
  return hash;
}

struct Minima {
  uint64_t major;
  std::array<uint64_t, kMinorMinima> minor;
};

// Samples one position in 128, chosen by the four bytes there. A run of zeros has no samples.
// Under ThreadSanitizer, the code that picks a clone would crash before the sanitizer has started.
#if defined(__x86_64__) && !__has_feature(thread_sanitizer)
__attribute__((target_clones("avx2", "default")))
#endif
Minima
FindMinima(std::string_view content) {
  Minima minima{kNoSample, {kNoSample, kNoSample, kNoSample, kNoSample}};
  for (size_t offset = 0; offset + kStepBytes + kSampleBytes <= content.size();
       offset += kStepBytes) {
    std::array<StepBytes, 4> shifted{};
    for (size_t i = 0; i < shifted.size(); ++i)
      std::memcpy(&shifted[i], &content[offset + i], kStepBytes);
    StepBytes mixed = (shifted[0] + shifted[0]) ^ shifted[1];
    mixed = mixed + mixed + mixed + shifted[2];
    mixed = (mixed + mixed) ^ shifted[3];
    const StepBits sampled = __builtin_convertvector((mixed & 0x7f) == 0x55, StepBits);
    for (auto left = std::bit_cast<uint64_t>(sampled); left != 0; left &= left - 1) {
      const uint64_t hash = HashSample(&content[offset + std::countr_zero(left)]);
      uint64_t& minor = minima.minor[hash % kMinorMinima];
      minor = std::min(minor, hash);
      minima.major = std::min(minima.major, hash * kSecondMultiplier);
    }
  }
  return minima;
}

}  // namespace

Sketch SketchOf(std::string_view content, const std::function<uint64_t(uint64_t)>& conceal) {
  if (content.size() < kMinSketchedBytes) return {};
  const auto [major, minor] = FindMinima(content);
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
