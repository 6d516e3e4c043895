#include "common/stripe/read/shard_reader.h"

#include "common/io/crc32c.h"
#include "common/stripe/read/range_rebuild.h"

namespace evenfs {

bool IsIntactShard(std::string_view bytes, const pb::Stripe& stripe, uint32_t index) {
  const pb::Shard& shard = stripe.shards(static_cast<int>(index));
  return bytes.size() == shard.length() && Crc32c(bytes) == shard.crc32c();
}

absl::StatusOr<FetchedShard> ReadShard(NodeDirectory& nodes, const pb::Stripe& stripe,
                                       uint32_t index, bool ask_its_node,
                                       const std::function<bool()>& cancelled) {
  const pb::Shard& shard = stripe.shards(static_cast<int>(index));
  return ReadRange(nodes, {&stripe, index, 0, shard.length()}, shard.crc32c(), ask_its_node,
                   cancelled);
}

absl::StatusOr<FetchedShard> ReadRange(NodeDirectory& nodes, ShardRange range, uint32_t crc32c,
                                       bool ask_its_node, const std::function<bool()>& cancelled) {
  FetchedShard shard;
  RangeRebuild rebuild(range, absl::DataLossError("too few of them are left"), nodes);
  const auto verify = [&](std::string_view bytes) {
    if (bytes.size() == range.length && Crc32c(bytes) == crc32c) shard.bytes = bytes;
    return !shard.bytes.empty();
  };
  std::vector<ShardRange> wanted = ask_its_node ? std::vector{range} : rebuild.Advance(verify);
  for (; !wanted.empty(); wanted = rebuild.Advance(verify)) {
    FetchRanges(nodes, wanted, cancelled, [&](size_t position, absl::StatusOr<std::string> bytes) {
      if (bytes.ok()) shard.fetched_bytes += bytes->size();
      rebuild.Receive(wanted[position], std::move(bytes));
    });
  }
  if (shard.bytes.empty()) return rebuild.Failure();
  return shard;
}

}  // namespace evenfs
