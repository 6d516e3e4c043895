#include "server/service/volume_options.h"

#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

TEST(VolumeOptions, TakeAnyCaseAndSpacing) {
  const server::VolumeFlags flags = server::FormatVolumeOptions(
      Must(server::ParseVolumeFlags({" 10 + 4\r", "Fixed:4KiB", "ZSTD:9", "EDP"})));
  EXPECT_EQ(flags.code, "10+4");
  EXPECT_EQ(flags.chunking, "fixed:4K");
  EXPECT_EQ(flags.compression, "zstd:9");
  EXPECT_EQ(flags.placement, "edp");
}

TEST(VolumeOptions, RefuseWhatIsImpossible) {
  const auto refused = [](const char* flag) { return FailsWith(Code::kInvalidArgument, flag); };
  for (const char* code : {"4", "0+2", "4+0", "4+2+1", "-4+2", "60+5", "4294967295+2"}) {
    EXPECT_THAT(server::ParseVolumeFlags({.code = code}), refused("--code")) << code;
  }
  for (const char* chunking : {"cdc:0", "cdc:2M", "rabin", "fixed:"}) {
    EXPECT_THAT(server::ParseVolumeFlags({.chunking = chunking}), refused("--chunking"));
  }
  for (const char* compression : {"zstd:0", "zstd:99", "gzip", "none:1"}) {
    EXPECT_THAT(server::ParseVolumeFlags({.compression = compression}), refused("--compression"));
  }
  EXPECT_THAT(server::ParseVolumeFlags({.placement = "best"}), refused("--placement"));
}

TEST(VolumeOptions, OnlyFlagsThatAreGivenCanContradictTheVolume) {
  const pb::VolumeOptions stored = Must(server::ParseVolumeFlags({.code = "2+1"}));
  Must(server::CheckVolumeFlags({.chunking = "cdc:32768"}, stored));
  EXPECT_THAT(server::CheckVolumeFlags({.code = "4+2"}, stored),
              FailsWith(Code::kFailedPrecondition, "made with --code 2+1"));
}

}  // namespace
}  // namespace evenfs::test
