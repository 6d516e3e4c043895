#include "common/stripe/erasure_code.h"
#include "common/stripe/read/shard_reader.h"
#include "node/service/peer_work.h"

namespace evenfs::node {

absl::Status RebuildShards(const Peers& peers, ShardStore& store,
                           const pb::RebuildShardsRequest& request,
                           pb::RebuildShardsResponse& response) {
  for (const pb::RebuildShardsRequest::Rebuild& wanted : request.shards()) {
    pb::ShardHeader header;
    header.set_volume(peers.nodes.volume());
    *header.mutable_stripe() = wanted.stripe();
    header.set_index(wanted.index());
    RETURN_IF_ERROR(ValidateHeader(header));
    pb::RebuildShardsResponse::Result& result = *response.add_results();
    const auto shard =
        ReadShard(peers.nodes, wanted.stripe(), wanted.index(), wanted.intact(), peers.cancelled);
    result.set_read_error(Message(shard.status()));
    if (!shard.ok()) continue;
    result.set_read_bytes(shard->fetched_bytes);
    std::string_view payload = shard->bytes;
    result.set_write_error(Message(store.Put(header, {.use_reserve = wanted.use_reserve()},
                                             [&] { return std::exchange(payload, {}); })));
  }
  for (const uint64_t stripe : peers.nodes.TakeSuspects()) response.add_suspect_stripes(stripe);
  return absl::OkStatus();
}

}  // namespace evenfs::node
