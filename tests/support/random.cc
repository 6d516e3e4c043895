#include "tests/support/random.h"

#include <cstdlib>
#include <cstring>
#include <iostream>

namespace evenfs::test {
namespace {

// Each eight bytes are `(random & mask) | base`.
std::string Fill(std::mt19937_64& engine, size_t length, uint64_t mask, uint64_t base) {
  std::string bytes(length + sizeof(uint64_t), '\0');
  char* const start = bytes.data();
  // SplitMix64, which is quick without the optimiser too.
  uint64_t state = engine();
  for (size_t at = 0; at < length; at += sizeof(uint64_t)) {
    uint64_t word = state += 0x9e3779b97f4a7c15;
    word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9;
    word = (word ^ (word >> 27)) * 0x94d049bb133111eb;
    word = ((word ^ (word >> 31)) & mask) | base;
    std::memcpy(start + at, &word, sizeof word);
  }
  bytes.resize(length);
  return bytes;
}

}  // namespace

uint64_t Setting(const char* name, uint64_t fallback) {
  const char* text = secure_getenv(name);
  return text == nullptr ? fallback : std::stoull(text);
}

uint64_t Seed() {
  static const uint64_t kSeed = [] {
    const uint64_t seed = Setting("EVENFS_TEST_SEED", 1);
    std::cerr << "EVENFS_TEST_SEED=" << seed << '\n';
    return seed;
  }();
  return kSeed;
}

Random::Random(uint64_t stream) : engine_(Seed() * 1'000'003 + stream) {}

std::string Random::Bytes(size_t length) { return Fill(engine_, length, ~uint64_t{0}, 0); }

std::string Random::Text(size_t length) {
  return Fill(engine_, length, 0x0f0f0f0f0f0f0f0f, 0x4040404040404040);
}

std::string Random::Edited(std::string content) {
  constexpr size_t kMaxDistance = 8192;
  for (size_t at = Below(kMaxDistance / 4); at < content.size(); at += 1 + Below(kMaxDistance))
    content[at] = static_cast<char>(content[at] ^ (1 + Below(15)));
  return content;
}

}  // namespace evenfs::test
