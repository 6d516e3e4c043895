#include "common/stripe/read/range_cache.h"

#include "common/base/units.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

TEST(RangeCache, HasOnlyTheGapsAndTheFailuresFetched) {
  RangeCache cache(kMiB);
  pb::Stripe stripe;
  stripe.add_shards();
  const auto claim = [&](uint32_t offset, uint32_t length) {
    RangeCache::Pieces claimed;
    cache.Claim({&stripe, 0, offset, length}, claimed);
    return claimed;
  };
  const auto covers = [](uint32_t offset, uint32_t length) {
    return testing::Truly(
        [=](const auto& piece) { return piece->offset == offset && piece->length == length; });
  };
  claim(10, 10)[0]->Fill(std::string(10, 'a'));
  claim(30, 10)[0]->Fill(absl::CancelledError());
  EXPECT_THAT(claim(0, 50), testing::ElementsAre(covers(0, 10), covers(20, 30)));
  EXPECT_THAT(claim(5, 40), testing::IsEmpty());
  cache.Forget(stripe);
  EXPECT_THAT(claim(45, 10), testing::ElementsAre(covers(45, 10)));
}

}  // namespace
}  // namespace evenfs::test
