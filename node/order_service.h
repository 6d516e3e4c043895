#pragma once

#include <optional>

#include "node/membership.h"
#include "node/peer_work.h"
#include "node/reporter.h"
#include "proto/node.grpc.pb.h"

namespace evenfs::node {

// Carries out the metadata server's orders. Thread-safe.
class OrderService final : public pb::OrderService::Service {
 public:
  using Context = grpc::ServerContext;

  OrderService(ShardStore& store, const Membership& membership, Reporter& reporter)
      : store_(store), membership_(membership), reporter_(reporter) {}

  grpc::Status DescribeDisk(Context* context, const pb::DescribeDiskRequest* request,
                            pb::DescribeDiskResponse* response) override;
  grpc::Status ListShards(Context* context, const pb::ListShardsRequest* request,
                          pb::ListShardsResponse* response) override;
  grpc::Status DeleteShards(Context* context, const pb::DeleteShardsRequest* request,
                            pb::DeleteShardsResponse* response) override;
  grpc::Status CheckShards(Context* context, const pb::CheckShardsRequest* request,
                           pb::CheckShardsResponse* response) override;
  grpc::Status Probe(Context* context, const pb::ProbeRequest* request,
                     pb::ProbeResponse* response) override;
  grpc::Status RebuildShards(Context* context, const pb::RebuildShardsRequest* request,
                             pb::RebuildShardsResponse* response) override;
  grpc::Status RewriteChunks(Context* context, const pb::RewriteChunksRequest* request,
                             pb::RewriteChunksResponse* response) override;
  grpc::Status VerifyStripe(Context* context, const pb::VerifyStripeRequest* request,
                            pb::VerifyStripeResponse* response) override;

 private:
  grpc::Status Obey(const pb::Authority& authority, const std::function<absl::Status()>& work);
  Peers Meet(const pb::ClusterState& cluster, const Context& context);

  ShardStore& store_;
  const Membership& membership_;
  Reporter& reporter_;
  absl::Mutex mutex_;
  uint64_t token_ ABSL_GUARDED_BY(mutex_) = RandomNumber();
  std::optional<NodeDirectory> peers_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
