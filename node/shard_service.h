#pragma once

#include <string>

#include "absl/synchronization/mutex.h"
#include "common/base/wakeup.h"
#include "node/shard_store.h"
#include "proto/node.grpc.pb.h"

namespace evenfs::node {

// Serves a store's shards. Thread-safe.
class ShardService final : public pb::ShardService::Service {
 public:
  // `stored` is signalled after each shard, so that the server hears of the room before the commit.
  ShardService(ShardStore& store, Wakeup& stored) : store_(store), stored_(stored) {}

  // Calls are refused until this is known, and after it those that name another volume.
  void SetVolume(std::string volume);

  grpc::Status PutShard(grpc::ServerContext* context,
                        grpc::ServerReader<pb::PutShardRequest>* stream,
                        pb::PutShardResponse* response) override;
  grpc::Status ReadRanges(grpc::ServerContext* context, const pb::ReadRangesRequest* request,
                          pb::ReadRangesResponse* response) override;
  grpc::Status CheckShards(grpc::ServerContext* context, const pb::CheckShardsRequest* request,
                           pb::CheckShardsResponse* response) override;

 private:
  absl::Status CheckVolume(const std::string& volume) const;
  absl::Status Put(grpc::ServerReader<pb::PutShardRequest>& stream);
  absl::Status Read(const pb::ReadRangesRequest& request, pb::ReadRangesResponse& response) const;

  ShardStore& store_;
  Wakeup& stored_;
  mutable absl::Mutex mutex_;
  std::string volume_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::node
