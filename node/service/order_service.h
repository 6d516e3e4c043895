#pragma once

#include "common/rpc/method.h"
#include "node/member/membership.h"
#include "node/member/reporter.h"
#include "node/service/peer_work.h"
#include "proto/node.pb.h"

namespace evenfs::node {

// Carries out the metadata server's orders. Thread-safe.
class OrderService {
 public:
  OrderService(ShardStore& store, const Membership& membership, Reporter& reporter,
               PeerDirectory& peers)
      : store_(store), membership_(membership), reporter_(reporter), peers_(peers) {}

  // Returns the RPC handlers. The service must outlive any call to them.
  rpc::Methods Methods();

 private:
  absl::Status DescribeDisk(const rpc::Call& call, const pb::DescribeDiskRequest& request,
                            pb::DescribeDiskResponse& response);
  absl::Status ListShards(const rpc::Call& call, const pb::ListShardsRequest& request,
                          pb::ListShardsResponse& response);
  absl::Status DeleteShards(const rpc::Call& call, const pb::DeleteShardsRequest& request,
                            pb::DeleteShardsResponse& response);
  absl::Status CheckShards(const rpc::Call& call, const pb::CheckShardsRequest& request,
                           pb::CheckShardsResponse& response);
  absl::Status Probe(const rpc::Call& call, const pb::ProbeRequest& request,
                     pb::ProbeResponse& response);
  absl::Status RebuildShards(const rpc::Call& call, const pb::RebuildShardsRequest& request,
                             pb::RebuildShardsResponse& response);
  absl::Status RewriteChunks(const rpc::Call& call, const pb::RewriteChunksRequest& request,
                             pb::RewriteChunksResponse& response);
  absl::Status VerifyStripe(const rpc::Call& call, const pb::VerifyStripeRequest& request,
                            pb::VerifyStripeResponse& response);

  absl::Status RunFenced(const pb::OrderFence& fence, const std::function<absl::Status()>& work);

  ShardStore& store_;
  const Membership& membership_;
  Reporter& reporter_;
  PeerDirectory& peers_;
  absl::Mutex mutex_;
  uint64_t listing_token_ ABSL_GUARDED_BY(mutex_) = RandomNumber();
};

}  // namespace evenfs::node
