// Sizes, and all else that people type as the value of a flag.

#include <algorithm>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/rpc/address.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tests/fuzz/target.h"

namespace evenfs::test {
namespace {

void ParseTyped(std::string_view input) {
  if (const auto size = ParseSize(input); size.ok()) {
    CHECK(!FormatSize(*size).empty());
    CHECK(*size > kGiB || *ParseSize(std::to_string(*size)) == *size);
  }
  if (const auto rate = ParseRate(input); rate.ok()) CHECK(FormatRate(*rate).ends_with("bit/s"));
  if (const auto time = ParseDuration(input); time.ok())
    CHECK(*time >= absl::ZeroDuration() && !HumanDuration(*time).empty());
  if (const auto count = ParseCount(input); count.ok())
    CHECK(Normalize(input).ends_with(std::to_string(*count)));
  if (const auto addresses = rpc::Address::ParseList(input); addresses.ok()) {
    for (const rpc::Address& address : *addresses)
      CHECK(address.socket_path().size() <= rpc::Address::kMaxSocketPathLength);
  }
  CHECK(std::ranges::none_of(Printable(input), [](unsigned char c) { return c < 32 || c == 127; }));
}

std::vector<std::string> SizesSeeds() {
  return {"1.5 tb",
          "10GiB",
          "100Mbit",
          "50MB/s",
          "2 weeks",
          "never",
          "42",
          "[::1]:7400,unix:/a",
          "\xc2\x9b\xe2\x82\xac"};
}

}  // namespace

FuzzTarget SizesTarget() { return {"sizes", ParseTyped, SizesSeeds}; }

}  // namespace evenfs::test
