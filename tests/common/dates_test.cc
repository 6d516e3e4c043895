#include "common/text/dates.h"

#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

TEST(Dates, OnlyWhatHasOneMeaningIsTaken) {
  absl::TimeZone berlin;
  ASSERT_TRUE(absl::LoadTimeZone("Europe/Berlin", &berlin));
  const absl::Time midnight = absl::FromUnixSeconds(1'803'855'600);
  for (const char* text : {"2027-03-01", "\xef\xbb\xbf 2027-03-01 00:00\r\n", "2027-03-01t00:00:00",
                           "2027-02-28T23:00z", "2027-02-28 18:00:00-05:00"})
    EXPECT_EQ(Must(ParseDate(text, berlin)), midnight) << text;
  const std::vector<std::pair<std::string, std::string>> refusals = {
      {"01/03/2027", "more than one way"},   {"1.3.2027", "more than one way"},
      {"27-03-01", "more than one way"},     {"2027-10-31 02:30", "clocks change"},
      {"2027-03-28 02:30", "clocks change"}, {"2027-02-30", "no such date"},
      {"2027-03-01 25:00", "no such date"},  {"2027-03-01 12:00 CST", "not understood"},
      {"tomorrow", "not understood"},        {"", "not understood"}};
  for (const auto& [text, reason] : refusals)
    EXPECT_THAT(ParseDate(text, berlin), FailsWith(Code::kInvalidArgument, reason)) << text;
}

}  // namespace
}  // namespace evenfs::test
