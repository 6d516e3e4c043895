#pragma once

#include <atomic>

#include "proto/meta.grpc.pb.h"
#include "server/core.h"
#include "server/mounts/chunk_claims.h"
#include "server/mounts/lease_table.h"
#include "server/query/chunk_index.h"

namespace evenfs::server {

// Hands each of a mount's calls to the part that answers it. Thread-safe.
class MountService final : public pb::MountService::Service {
 public:
  using Context = grpc::ServerContext;

  MountService(Core& core, LeaseTable& leases) : core_(core), leases_(leases) {}

  uint64_t calls() const { return calls_; }

  grpc::Status DescribeVolume(Context* context, const pb::DescribeVolumeRequest* request,
                              pb::DescribeVolumeResponse* response) override;
  grpc::Status OpenSession(Context* context, const pb::OpenSessionRequest* request,
                           pb::OpenSessionResponse* response) override;
  grpc::Status RenewSession(Context* context, const pb::RenewSessionRequest* request,
                            pb::RenewSessionResponse* response) override;
  grpc::Status AwaitRing(Context* context, const pb::AwaitRingRequest* request,
                         pb::AwaitRingResponse* response) override;
  grpc::Status ReserveInodes(Context* context, const pb::ReserveInodesRequest* request,
                             pb::ReserveInodesResponse* response) override;
  grpc::Status GetAttributes(Context* context, const pb::GetAttributesRequest* request,
                             pb::GetAttributesResponse* response) override;
  grpc::Status ListDirectory(Context* context, const pb::ListDirectoryRequest* request,
                             pb::ListDirectoryResponse* response) override;
  grpc::Status GetRecipes(Context* context, const pb::GetRecipesRequest* request,
                          pb::GetRecipesResponse* response) override;
  grpc::Status Seek(Context* context, const pb::SeekRequest* request,
                    pb::SeekResponse* response) override;
  grpc::Status FindChunks(Context* context, const pb::FindChunksRequest* request,
                          pb::FindChunksResponse* response) override;
  grpc::Status PlaceChunks(Context* context, const pb::PlaceChunksRequest* request,
                           pb::PlaceChunksResponse* response) override;
  grpc::Status Commit(Context* context, const pb::CommitRequest* request,
                      pb::CommitResponse* response) override;
  grpc::Status AwaitCopy(Context* context, const pb::AwaitCopyRequest* request,
                         pb::AwaitCopyResponse* response) override;

 private:
  grpc::Status Answer(const std::function<absl::Status()>& answer);
  absl::StatusOr<pb::Room> MeasureRoom() const;
  absl::StatusOr<NodeSet> NodesUp() const;
  absl::Status DescribeCluster(pb::ClusterState& cluster) const;

  Core& core_;
  LeaseTable& leases_;
  ChunkClaims claims_;
  std::atomic<uint64_t> calls_ = 0;
};

}  // namespace evenfs::server
