#include "common/chunk/splitter.h"

#include "common/chunk/tar_header.h"
#include "tests/support/archives.h"
#include "tests/support/checks.h"
#include "tests/support/properties.h"

namespace evenfs::test {
namespace {

using Kind = Splitter::Kind;
using Pieces = std::vector<std::pair<Kind, size_t>>;

// The splitter is shown `sight` bytes at a time. Neighbours that are not chunks are merged.
Pieces Split(const Chunker& chunker, std::string_view data, size_t sight = SIZE_MAX) {
  Splitter splitter(chunker);
  Pieces pieces;
  for (size_t offset = 0; offset < data.size();) {
    const auto [kind, length] = splitter.Next(data.substr(offset, sight), offset);
    if (pieces.empty() || kind == Kind::kChunk || kind != pieces.back().first)
      pieces.emplace_back(kind, 0);
    pieces.back().second += length;
    offset += length;
  }
  return pieces;
}

TEST(Splitter, CutsAMemberAsItCutsTheFile) {
  const Chunker chunker(pb::CHUNKING_CDC, 4096);
  Random random;
  const std::string file = random.Bytes(50'000) + std::string(40'000, '\0') +
                           std::string(112, 'x') + TarMember("inner", random.Bytes(9216));
  const std::string archive = TarMember("long", "a long name", 'L') + TarMember("file", file) +
                              TarHeaderBlock("link", 999, '1') + TarMember("small", "x");
  Pieces expected = Split(chunker, file);
  expected.insert(expected.begin(), {Kind::kFraming, 3 * 512});
  expected.insert(expected.end(),
                  {{Kind::kFraming, 2 * 512}, {Kind::kChunk, 1}, {Kind::kFraming, 511}});
  EXPECT_EQ(Split(chunker, archive), expected);
}

TEST(Splitter, MakesHolesOfLongRunsOfZeroBlocks) {
  const auto around = [](size_t zeros) { return "a" + std::string(zeros, '\0') + "b"; };
  const Chunker by_content(pb::CHUNKING_CDC, 32768);
  EXPECT_EQ(Split(by_content, around(16'894)), Pieces({{Kind::kChunk, 16'896}}));
  EXPECT_EQ(Split(by_content, around(16'895)),
            Pieces({{Kind::kChunk, 512}, {Kind::kZeros, 16'384}, {Kind::kChunk, 1}}));
  EXPECT_EQ(Split(Chunker(pb::CHUNKING_FIXED, 4096), around(13'000)),
            Pieces({{Kind::kChunk, 4096}, {Kind::kZeros, 8192}, {Kind::kChunk, 714}}));
}

RC_GTEST_PROP(Splitter, NeedsToSeeNoMoreThanItsLookahead, (uint32_t stream)) {
  const Chunker chunker(pb::CHUNKING_CDC, 2048);
  Random random(stream);
  const std::string data = TarLookalike(random, 200'000);
  RC_ASSERT(Split(chunker, data, Splitter::Lookahead(chunker)) == Split(chunker, data));
}

TEST(TarHeader, NeedsTheChecksumAndReadsSizesInBase256) {
  std::string block = TarHeaderBlock("name", 0);
  EXPECT_EQ(TarHeader::Parse(std::string_view(block).substr(0, 511)), std::nullopt);
  block.replace(124, 12, std::string("\x80\0\0\0\0\0\0\x03\0\0\0\x01", 12));
  EXPECT_EQ(TarHeader::Parse(block), std::nullopt);
  // Makes up for the eleven digits that were replaced.
  block.replace(10, 2, "\xc6\xc6");
  EXPECT_EQ(TarHeader::Parse(block).value_or(TarHeader()).body_bytes, 0x3'0000'0001);
}

}  // namespace
}  // namespace evenfs::test
