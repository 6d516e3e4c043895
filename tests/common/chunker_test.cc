#include "common/chunk/chunker.h"

#include <set>

#include "tests/support/checks.h"
#include "tests/support/properties.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

std::vector<std::string_view> CutAll(const Chunker& chunker, std::string_view data,
                                     uint64_t offset = 0) {
  std::vector<std::string_view> chunks;
  while (!data.empty()) {
    const size_t length = chunker.Cut(data, offset);
    chunks.push_back(data.substr(0, length == 0 ? data.size() : length));
    data.remove_prefix(chunks.back().size());
    offset += chunks.back().size();
  }
  return chunks;
}

RC_GTEST_PROP(Chunker, AnInsertionChangesOnlyNearbyChunks, (uint32_t stream)) {
  constexpr size_t kAverage = 4096;
  // Cuts fall back into step by chance, and nearly always within two or three chunks.
  constexpr size_t kNearby = 24 * kAverage;
  const Chunker chunker(pb::CHUNKING_CDC, kAverage);
  Random random(stream);
  const std::string before = random.Bytes(256 * kAverage);
  const size_t at = random.Below(before.size());
  const std::string inserted = random.Bytes(1 + random.Below(1000));
  const std::string after = before.substr(0, at) + inserted + before.substr(at);

  const std::vector<std::string_view> old_chunks = CutAll(chunker, before);
  const std::set<std::string_view> known(old_chunks.begin(), old_chunks.end());
  size_t changed = 0;
  for (const std::string_view chunk : CutAll(chunker, after)) {
    if (known.contains(chunk)) continue;
    ++changed;
    const size_t start = chunk.data() - after.data();
    RC_ASSERT(start + chunk.size() > at);
    RC_ASSERT(start < at + kNearby);
  }
  RC_ASSERT(changed > 0U);
}

RC_GTEST_PROP(Chunker, ACutDoesNotDependOnWhatFollowsIt, (uint32_t stream)) {
  const Chunker chunker(pb::CHUNKING_CDC, 1024);
  Random random(stream);
  const std::string data = random.Bytes(chunker.max_bytes());
  const size_t cut = chunker.Cut(data, 0);
  const size_t seen = random.Below(data.size());
  RC_ASSERT(chunker.Cut(std::string_view(data).substr(0, seen), 0) == (seen < cut ? 0 : cut));
}

TEST(Chunker, KeepsToItsSizes) {
  const std::string data = Random().Bytes(32 << 20);
  std::vector<std::string_view> chunks = CutAll(Chunker(pb::CHUNKING_CDC, 32768), data);
  const size_t average = data.size() / chunks.size();
  EXPECT_NEAR(average, 32768, 2000);
  chunks.pop_back();
  for (const std::string_view chunk : chunks) {
    ASSERT_GE(chunk.size(), 8192);
    ASSERT_LE(chunk.size(), 131072);
  }
}

TEST(Chunker, AlignsFixedChunksInTheFile) {
  const std::string data(10'000, 'x');
  std::vector<size_t> lengths;
  for (const auto chunk : CutAll(Chunker(pb::CHUNKING_FIXED, 4096), data, 4000)) {
    lengths.push_back(chunk.size());
  }
  EXPECT_THAT(lengths, testing::ElementsAre(96, 4096, 4096, 1712));
}

// Other cuts would share nothing with the chunks that volumes already hold.
TEST(Chunker, CutsWhereEveryReleaseHas) {
  std::string data;
  for (int i = 0; i < 30'000; ++i) data += std::to_string(i * i) + " ";
  std::vector<size_t> lengths;
  for (const auto chunk : CutAll(Chunker(pb::CHUNKING_CDC, 32768), data)) {
    lengths.push_back(chunk.size());
  }
  EXPECT_THAT(lengths, testing::ElementsAre(41826, 28475, 46333, 27246, 27625, 12458, 43191, 21429,
                                            28672, 8119));
}

}  // namespace
}  // namespace evenfs::test
