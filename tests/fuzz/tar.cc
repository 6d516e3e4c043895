#include <numeric>

#include "common/base/status.h"
#include "common/chunk/splitter.h"
#include "common/chunk/tar_header.h"
#include "spdlog/fmt/fmt.h"
#include "tests/fuzz/target.h"
#include "tests/support/archives.h"

namespace evenfs::test {
namespace {

std::string WithChecksums(std::string data) {
  for (size_t at = 0; at + kTarBlockBytes <= data.size(); at += kTarBlockBytes) {
    if (data.compare(at + 257, 5, "ustar") != 0) continue;
    data.replace(at + 148, 8, 8, ' ');
    const auto* block = reinterpret_cast<const unsigned char*>(&data[at]);
    data.replace(at + 148, 6, fmt::format("{:06o}", std::accumulate(block, block + 512, 0)));
  }
  return data;
}

void SplitWholly(const Chunker& chunker, std::string_view data) {
  Splitter splitter(chunker);
  for (size_t offset = 0; offset < data.size();) {
    const std::string_view rest = data.substr(offset);
    const auto [kind, length] = splitter.Next(rest, offset);
    CHECK(length > 0 && length <= rest.size());
    if (kind == Splitter::Kind::kChunk) CHECK(length <= chunker.max_bytes());
    if (kind == Splitter::Kind::kZeros) CHECK(rest.find_first_not_of('\0') >= length);
    offset += length;
  }
}

void SplitArchive(std::string_view input) {
  for (const pb::Chunking chunking : {pb::CHUNKING_CDC, pb::CHUNKING_FIXED}) {
    const Chunker chunker(chunking, kMinChunkSetting);
    SplitWholly(chunker, input);
    SplitWholly(chunker, WithChecksums(std::string(input)));
  }
}

std::vector<std::string> TarSeeds() {
  return {TarMember("long", "a long name", 'L') + TarMember("file", std::string(700, 'x')) +
              TarHeaderBlock("link", 999, '1') + TarMember("pax", "9 size=1\n", 'x'),
          TarMember("zeros", std::string(17'000, '\0')) + std::string(1024, '\0')};
}

}  // namespace

FuzzTarget TarTarget() { return {"tar", SplitArchive, TarSeeds}; }

}  // namespace evenfs::test
