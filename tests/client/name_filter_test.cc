#include "client/tree/name_filter.h"

#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

TEST(NameFilter, ExcludesMostAbsentNamesAsFarAsItIsFilledAndNoPresentOne) {
  client::NameFilter filter(1000, 0);
  for (int i = 0; i < 2000; ++i) filter.Add(fmt::format("a{}", i));
  EXPECT_FALSE(filter.Excludes("absent"));
  filter.CoverUpTo("b");
  int excluded = 0;
  for (int i = 0; i < 2000; ++i) {
    EXPECT_FALSE(filter.Excludes(fmt::format("a{}", i)));
    EXPECT_FALSE(filter.Excludes(fmt::format("b{}", i)));
    excluded += filter.Excludes(fmt::format("a{}x", i)) ? 1 : 0;
  }
  EXPECT_GT(excluded, 1940);
  EXPECT_FALSE(filter.is_over_capacity());
  filter.Add("one more");
  EXPECT_TRUE(filter.is_over_capacity());
}

}  // namespace
}  // namespace evenfs::test
