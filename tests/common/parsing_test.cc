#include "common/base/units.h"
#include "common/rpc/address.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

TEST(Units, SizesReadAsPeopleTypeThem) {
  EXPECT_EQ(Must(ParseSize("10G")), 10 * kGiB);
  EXPECT_EQ(Must(ParseSize("10GiB")), 10 * kGiB);
  EXPECT_EQ(Must(ParseSize("1.5 tb")), 1'500'000'000'000);
  EXPECT_EQ(Must(ParseSize("\xef\xbb\xbf 32k\r\n")), 32 * kKiB);
  EXPECT_EQ(Must(ParseSize("512")), 512);
  for (const char* text : {"", "-1G", "ten", "1,5G", "10X", "99999999P", "1e9"}) {
    EXPECT_THAT(ParseSize(text), FailsWith(Code::kInvalidArgument, "not a size")) << text;
  }
}

TEST(Units, RatesSayBitsOrBytes) {
  EXPECT_EQ(Must(ParseRate("100Mbit")), 12'500'000);
  EXPECT_EQ(Must(ParseRate("1 Gbps")), 125'000'000);
  EXPECT_EQ(Must(ParseRate("50MB/s")), 50'000'000);
  for (const char* text : {"100", "100M", "0Mbit", "fast"}) {
    EXPECT_THAT(ParseRate(text), FailsWith(Code::kInvalidArgument, "not a rate")) << text;
  }
}

TEST(Units, DurationsNeedAUnit) {
  EXPECT_EQ(Must(ParseDuration("90s")), absl::Seconds(90));
  EXPECT_EQ(Must(ParseDuration(" 15 Min\r\n")), absl::Minutes(15));
  EXPECT_EQ(Must(ParseDuration("1.5h")), absl::Minutes(90));
  EXPECT_EQ(Must(ParseDuration("2 weeks")), absl::Hours(14 * 24));
  EXPECT_EQ(Must(ParseDuration("0")), absl::ZeroDuration());
  EXPECT_EQ(Must(ParseDuration("NEVER")), absl::InfiniteDuration());
  for (const char* text : {"", "15", "-1h", "1 month", "5ms"}) {
    EXPECT_THAT(ParseDuration(text), FailsWith(Code::kInvalidArgument, "not a duration")) << text;
  }
}

TEST(Units, SizesPrintShortly) {
  EXPECT_EQ(FormatSize(1023), "1023 B");
  EXPECT_EQ(FormatSize(kMiB - 1), "1.0 MiB");
  EXPECT_EQ(FormatSize(3 * kGiB / 2), "1.5 GiB");
  EXPECT_EQ(FormatSize(UINT64_MAX), "16.0 EiB");
}

TEST(Units, PrintableTextCannotSteerATerminal) {
  EXPECT_EQ(Printable("a\x1b[2J\n\xff\xc2\x9b"), "a\\x1b[2J\\x0a\\xff\\xc2\\x9b");
  EXPECT_EQ(Printable("größe 日本 \U0010ffff"), "größe 日本 \U0010ffff");
  // Overlong forms, a surrogate, a code point past the last, and a character that is cut short.
  for (const char* invalid : {"\xc0\xaf", "\xe0\x9f\xbf", "\xf0\x8f\xbf\xbf", "\xed\xa0\x80",
                              "\xf4\x90\x80\x80", "\xe6\x97"})
    EXPECT_EQ(Printable(invalid).size(), 4 * std::string_view(invalid).size());
}

TEST(Address, ReadsEachForm) {
  EXPECT_EQ(Must(rpc::Address::Parse("Backup1:7400")).ToString(), "backup1:7400");
  EXPECT_EQ(Must(rpc::Address::Parse("[::1]:1")).ToString(), "[::1]:1");
  EXPECT_TRUE(Must(rpc::Address::Parse(":7400")).is_wildcard());
  EXPECT_EQ(Must(rpc::Address::Parse("unix:/run/A b")).socket_path(), "/run/A b");
  EXPECT_EQ(Must(rpc::Address::ParseList("a:1, b:2")).size(), 2);
  for (const char* text : {"", "host", "host:65536", "http://host:1", "a:1,"}) {
    EXPECT_THAT(rpc::Address::ParseList(text), FailsWith(Code::kInvalidArgument, "HOST:PORT"));
  }
  EXPECT_THAT(rpc::Address::Parse("unix:/" + std::string(200, 'x')),
              FailsWith(Code::kInvalidArgument, "shorter"));
}

}  // namespace
}  // namespace evenfs::test
