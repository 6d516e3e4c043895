#include "common/io/crc32c.h"
#include "common/io/envelope.h"
#include "node/store/shard_file.h"
#include "tests/fuzz/input.h"
#include "tests/fuzz/target.h"
#include "tests/support/forgetful_disk.h"

namespace evenfs::test {
namespace {

// The parts are a header, and all that follows it.
void ReadShardFile(std::string_view input) {
  const std::vector<std::string> parts = PartsOf(input);
  std::string content(input);
  if (pb::ShardHeader header; parts.size() > 1 && header.ParseFromString(parts[0]))
    content = Enclose(kShardFormat, header) + parts[1];
  ForgetfulDisk disk;
  CHECK(disk.WriteAtomically("/shard", content).ok());
  const auto shard = node::ShardReader::Open(*disk.Open("/shard"));
  if (!shard.ok()) return;
  const pb::ShardHeader& header = shard->header();
  const pb::Shard& stated = header.stripe().shards(static_cast<int>(header.index()));
  const uint32_t length = stated.length();
  const bool sound = shard->Check(header, /*deep=*/true).ok();
  CHECK(!sound || Crc32c(*shard->Read(0, length)) == stated.crc32c());
  for (const uint32_t offset : {0U, length / 2, length - 1, length, UINT32_MAX}) {
    for (const uint32_t wanted : {0U, 1U, node::kBlockBytes, UINT32_MAX}) {
      const auto bytes = shard->Read(offset, wanted);
      const bool within = uint64_t{offset} + wanted <= length;
      CHECK(bytes.ok() ? within && bytes->size() == wanted : !(within && sound));
    }
  }
}

std::vector<std::string> ShardSeeds() {
  std::vector<std::string> seeds;
  for (const uint32_t length : {10, 5000}) {
    const std::string payload(length, 'p');
    pb::ShardHeader header;
    header.mutable_stripe()->set_data_shards(1);
    header.mutable_stripe()->set_matrix("\1");
    for (const uint32_t node : {1, 2}) {
      pb::Shard& shard = *header.mutable_stripe()->add_shards();
      shard.set_node(node);
      shard.set_length(length);
      shard.set_crc32c(Crc32c(payload));
    }
    ForgetfulDisk disk;
    node::ShardWriter writer(*disk.Create("/shard"), header);
    CHECK(writer.Append(payload).ok() && writer.Finish().ok());
    const std::string file = *disk.ReadSmallFile("/shard");
    seeds.push_back(file);
    seeds.push_back(header.SerializeAsString() + kPartMark +
                    file.substr(Enclose(kShardFormat, header).size()));
  }
  return seeds;
}

}  // namespace

FuzzTarget ShardTarget() { return {"shard", ReadShardFile, ShardSeeds}; }

}  // namespace evenfs::test
