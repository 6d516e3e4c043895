#include "common/chunk/page.h"

#include <map>

#include "tests/support/checks.h"
#include "tests/support/properties.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

Slices MakeSlices(Random& random) {
  Slices slices;
  for (uint32_t at = random.Below(20); at < 200; at = slices.back().end() + random.Below(3) * 7) {
    slices.push_back({at, static_cast<uint32_t>(1 + random.Below(30)),
                      ChunkId{1 + random.Below(UINT64_MAX)},
                      static_cast<uint32_t>(random.Below(100))});
  }
  return slices;
}

// For each byte of the page, the byte of a chunk that it is.
std::map<uint32_t, std::pair<uint64_t, uint32_t>> Bytes(const Slices& slices) {
  std::map<uint32_t, std::pair<uint64_t, uint32_t>> bytes;
  for (const Slice& slice : slices) {
    for (uint32_t i = 0; i < slice.length; ++i) {
      if (!bytes.empty()) RC_ASSERT(bytes.rbegin()->first < slice.offset + i);
      bytes[slice.offset + i] = {Raw(slice.chunk), slice.chunk_offset + i};
    }
  }
  return bytes;
}

RC_GTEST_PROP(Page, DecodesToWhatWasEncoded, (uint32_t stream)) {
  Random random(stream);
  const Slices slices = MakeSlices(random);
  RC_ASSERT(Must(DecodePage(EncodePage(slices))) == slices);
  RC_ASSERT(Must(DecodePage(PackPage(slices))) == slices);
}

RC_GTEST_PROP(Page, PacksTheSlicesOfATarArchiveIntoHalfTheSpace, (uint32_t stream)) {
  Random random(stream);
  Slices slices;
  uint32_t headers = 0;
  for (uint32_t at = 0, member = 0; at < kPageBytes / 2; ++member) {
    const uint32_t framing = 512 + (512 - at % 512) % 512;
    slices.push_back({at, framing, ChunkId{70'000}, headers});
    headers += framing;
    slices.push_back(
        {at + framing, static_cast<uint32_t>(1 + random.Below(10'000)), ChunkId{100 + member}, 0});
    at = slices.back().end();
  }
  RC_ASSERT(Must(DecodePage(PackPage(slices))) == slices);
  RC_ASSERT(2 * PackPage(slices).ByteSizeLong() < EncodePage(slices).ByteSizeLong());
}

RC_GTEST_PROP(Page, AnOverlayShowsTheUpperByteWhereThereIsOne, (uint32_t stream)) {
  Random random(stream);
  const Slices below = MakeSlices(random);
  const Slices above = MakeSlices(random);
  auto expected = Bytes(above);
  expected.merge(Bytes(below));
  RC_ASSERT(Bytes(OverlaySlices(below, above)) == expected);
}

TEST(Page, RefusesSlicesPastItsEnd) {
  EXPECT_THAT(DecodePage(EncodePage({{kPageBytes - 1, 2, ChunkId{1}, 0}})),
              FailsWith(Code::kDataLoss, "past its end"));
}

}  // namespace
}  // namespace evenfs::test
