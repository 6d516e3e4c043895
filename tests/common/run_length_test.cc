#include "common/chunk/run_length.h"

#include "tests/support/checks.h"
#include "tests/support/properties.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

RC_GTEST_PROP(RunLength, GivesBackWhatWasAbridged, (uint32_t stream)) {
  Random random(stream);
  const auto small = [&](uint64_t bound) { return static_cast<uint32_t>(random.Below(bound)); };
  std::vector<RunSlice> slices(random.Below(50));
  std::vector<ChunkId> ids;
  for (RunSlice& slice : slices) {
    slice.chunk = random.OneIn(3) ? small(4) : static_cast<uint32_t>(ids.size());
    if (random.OneIn(2)) slice = {slice.chunk, small(3), 1 + small(2)};
    ids.push_back(ChunkId{random.OneIn(4) ? random.Below(UINT64_MAX) : slice.chunk});
  }
  RC_ASSERT(Must(DecodeSliceRuns(EncodeSliceRuns(slices), slices.size())) == slices);
  RC_ASSERT(Must(DecodeIdRuns(EncodeIdRuns(ids), ids.size())) == ids);
}

TEST(RunLength, RefusesListsThatAreCutShortOrTooLong) {
  const auto malformed = FailsWith(Code::kInvalidArgument, "malformed");
  EXPECT_THAT(DecodeSliceRuns(std::vector<uint64_t>{3, 0}, 10), malformed);
  EXPECT_THAT(DecodeSliceRuns(std::vector<uint64_t>{6 << 2, 5 << 2}, 10), malformed);
  pb::IdRuns runs;
  runs.add_steps(1);
  EXPECT_THAT(DecodeIdRuns(runs, 10), malformed);
  runs.add_counts(UINT32_MAX);
  EXPECT_THAT(DecodeIdRuns(runs, 10), malformed);
}

}  // namespace
}  // namespace evenfs::test
