#pragma once

#include <cstdint>
#include <random>
#include <string>
#include <vector>

namespace evenfs::test {

// EVENFS_TEST_SEED, or 1. All that is random in a test comes from it.
uint64_t Seed();

// The number in an environment variable, or `fallback`.
uint64_t Setting(const char* name, uint64_t fallback);

class Random {
 public:
  // Different streams give unrelated values.
  explicit Random(uint64_t stream = 0);

  uint64_t Below(uint64_t bound) { return engine_() % bound; }
  bool OneIn(uint64_t odds) { return Below(odds) == 0; }
  template <typename T>
  const T& Pick(const std::vector<T>& items) {
    return items[Below(items.size())];
  }

  // Bytes do not compress. Text does, to about a half, and does not repeat itself either.
  std::string Bytes(size_t length);
  std::string Text(size_t length);

 private:
  std::mt19937_64 engine_;
};

}  // namespace evenfs::test
