#pragma once

#include "node/membership.h"
#include "node/reporter.h"
#include "proto/node.grpc.pb.h"

namespace evenfs::node {

// Serves a store's shards. Thread-safe.
class ShardService final : public pb::ShardService::Service {
 public:
  ShardService(ShardStore& store, Membership& membership, Reporter& reporter)
      : store_(store), membership_(membership), reporter_(reporter) {}

  grpc::Status PutShard(grpc::ServerContext* context,
                        grpc::ServerReader<pb::PutShardRequest>* stream,
                        pb::PutShardResponse* response) override;
  grpc::Status ReadRanges(grpc::ServerContext* context, const pb::ReadRangesRequest* request,
                          pb::ReadRangesResponse* response) override;

 private:
  absl::Status Put(grpc::ServerReader<pb::PutShardRequest>& stream);
  absl::Status Read(const pb::ReadRangesRequest& request, pb::ReadRangesResponse& response) const;

  ShardStore& store_;
  Membership& membership_;
  Reporter& reporter_;
};

}  // namespace evenfs::node
