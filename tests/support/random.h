#pragma once

#include <cstdint>
#include <random>
#include <string>
#include <vector>

namespace evenfs::test {

// Returns EVENFS_TEST_SEED, or 1 if that is not set. All the randomness in a test comes from this
// seed.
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

  // Bytes returns incompressible data. Text returns data that compresses to about half its size.
  // Neither contains repeats that could be deduplicated.
  std::string Bytes(size_t length);
  std::string Text(size_t length);
  // Returns `content` with a byte changed in about every 4 KiB, so that nearly all its chunks are
  // new, and each resembles the old one.
  std::string Edited(std::string content);
  // Returns an edited copy of the start of one of a few texts, which is what makes deltas.
  std::string Variant(size_t length) { return Edited(Random(1000 + Below(3)).Text(length)); }

 private:
  std::mt19937_64 engine_;
};

}  // namespace evenfs::test
