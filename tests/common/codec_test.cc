#include "common/chunk/codec.h"

#include "absl/strings/escaping.h"
#include "common/chunk/fingerprint.h"
#include "common/io/crc32c.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

TEST(Codec, CompressesOnlyWhereThatHelpsAndIsWanted) {
  Random random;
  for (const auto& [content, level, codec] : {std::tuple(random.Text(20'000), 3, pb::CODEC_ZSTD),
                                              std::tuple(random.Text(20'000), 0, pb::CODEC_RAW),
                                              std::tuple(random.Bytes(20'000), 3, pb::CODEC_RAW)}) {
    const PackedChunk packed = PackChunk(content, level);
    EXPECT_EQ(packed.location.codec(), codec);
    EXPECT_EQ(packed.bytes.size() < content.size(), codec == pb::CODEC_ZSTD);
    EXPECT_EQ(Must(UnpackChunk(packed.bytes, packed.location)).view(), content);
  }
}

TEST(Codec, CompressesWhatIsOnlyMostlyRandom) {
  Random random;
  std::string seven_bits = random.Bytes(32'000);
  for (char& byte : seven_bits) byte &= 0x7f;
  for (const std::string& content :
       {seven_bits, random.Bytes(26'000) + random.Text(6'000),
        random.Bytes(15'000) + std::string(1'000, '\0') + random.Bytes(15'000)}) {
    EXPECT_EQ(PackChunk(content, 2).location.codec(), pb::CODEC_ZSTD);
  }
}

TEST(Codec, NoticesEveryFlippedByte) {
  const PackedChunk packed = PackChunk(Random().Text(1000), 3);
  for (size_t i = 0; i < packed.bytes.size(); ++i) {
    std::string damaged = packed.bytes;
    damaged[i] ^= 1;
    ASSERT_THAT(UnpackChunk(damaged, packed.location), FailsWith(Code::kDataLoss, "checksum"));
  }
}

TEST(Checksums, MatchThePublishedVectors) {
  EXPECT_EQ(Crc32c("123456789"), 0xe3069283);
  EXPECT_EQ(Crc32c("6789", Crc32c("12345")), 0xe3069283);
  EXPECT_EQ(absl::BytesToHexString(std::string(Fingerprint::Of("abc").bytes())),
            "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

}  // namespace
}  // namespace evenfs::test
