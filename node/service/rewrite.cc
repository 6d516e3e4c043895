#include "common/stripe/rewrite/rewrite_order.h"
#include "node/service/peer_work.h"

namespace evenfs::node {
namespace {

class StoredShards final : public OwnShards {
 public:
  StoredShards(ShardStore& store, std::string_view volume, std::string name)
      : store_(store), volume_(volume), name_(std::move(name)) {}

  std::vector<absl::StatusOr<std::string>> Read(std::span<const ShardRange> ranges) override {
    std::vector<absl::StatusOr<std::string>> results;
    absl::StatusOr<ShardReader> shard;
    for (const ShardRange& range : ranges) {
      if (!shard.ok() || shard->header().stripe().id() != range.stripe->id() ||
          shard->header().index() != range.shard) {
        shard = store_.OpenShard(volume_, StripeId{range.stripe->id()}, range.shard);
      }
      results.push_back(shard.ok() ? shard->Read(range.offset, range.length) : shard.status());
    }
    return results;
  }

  absl::Status Put(const pb::ShardHeader& header, bool use_reserve,
                   std::string_view payload) override {
    absl::Status status = store_.Put(header, {.use_reserve = use_reserve, .drop_cache = true},
                                     [&] { return std::exchange(payload, {}); });
    LogIfError(status, "cannot store a shard");
    return Annotate(status, "node " + name_);
  }

 private:
  ShardStore& store_;
  const std::string_view volume_;
  const std::string name_;
};

}  // namespace

absl::Status RewriteChunks(const Peers& peers, ShardStore& store,
                           const pb::RewriteChunksRequest& request,
                           pb::RewriteChunksResponse& response) {
  std::string name;
  for (const pb::NodeAddress& node : request.cluster().nodes()) {
    if (node.id() == request.worker()) name = node.name();
  }
  StoredShards own(store, peers.nodes.volume(), std::move(name));
  return evenfs::RewriteChunks(peers.nodes, /*cipher=*/nullptr, &own, peers.cancelled, request,
                               response);
}

}  // namespace evenfs::node
