#include "common/text/dates.h"

#include "tests/support/checks.h"
#include "tests/support/scoped_variable.h"

namespace evenfs::test {
namespace {

class Dates : public testing::TestWithParam<const char*> {};

// The same zone, in each way that the C library takes.
INSTANTIATE_TEST_SUITE_P(Berlin, Dates,
                         testing::Values("Europe/Berlin", ":Europe/Berlin",
                                         "/usr/share/zoneinfo/Europe/Berlin",
                                         "CET-1CEST,M3.5.0,M10.5.0/3"));

TEST_P(Dates, OnlyWhatHasOneMeaningIsTaken) {
  const ScopedTimeZone berlin(GetParam());
  EXPECT_EQ(FormatDate(1'803'855'600), "2027-03-01 00:00:00 CET");
  EXPECT_EQ(FormatDate(1'814'392'800), "2027-07-01 00:00:00 CEST");
  const absl::Time midnight = absl::FromUnixSeconds(1'803'855'600);
  for (const char* text : {"2027-03-01", "\xef\xbb\xbf 2027-03-01 00:00\r\n", "2027-03-01t00:00:00",
                           "2027-02-28T23:00z", "2027-02-28 18:00:00-05:00"})
    EXPECT_EQ(Must(ParseDate(text)), midnight) << text;
  const std::vector<std::pair<std::string, std::string>> refusals = {
      {"01/03/2027", "more than one way"},   {"1.3.2027", "more than one way"},
      {"27-03-01", "more than one way"},     {"2027-10-31 02:30", "clocks change"},
      {"2027-03-28 02:30", "clocks change"}, {"2027-02-30", "no such date"},
      {"2027-03-01 25:00", "no such date"},  {"2027-03-01 12:00 CST", "not understood"},
      {"tomorrow", "not understood"},        {"", "not understood"}};
  for (const auto& [text, reason] : refusals)
    EXPECT_THAT(ParseDate(text), FailsWith(Code::kInvalidArgument, reason)) << text;
}

}  // namespace
}  // namespace evenfs::test
