#pragma once

#include <atomic>

#include "proto/meta.grpc.pb.h"
#include "server/members/lease_table.h"
#include "server/members/planner.h"
#include "server/members/registry.h"
#include "server/query/chunk_index.h"

namespace evenfs::server {

// Hands each of a mount's calls to the part that answers it. Thread-safe.
class MountService final : public pb::MountService::Service {
 public:
  using Context = grpc::ServerContext;

  MountService(Metadata& metadata, const Registry& registry)
      : metadata_(metadata), registry_(registry), leases_(metadata), planner_(metadata) {}

  uint64_t calls() const { return calls_; }

  grpc::Status DescribeVolume(Context* context, const pb::DescribeVolumeRequest* request,
                              pb::DescribeVolumeResponse* response) override;
  grpc::Status OpenSession(Context* context, const pb::OpenSessionRequest* request,
                           pb::OpenSessionResponse* response) override;
  grpc::Status RenewLease(Context* context, const pb::RenewLeaseRequest* request,
                          pb::RenewLeaseResponse* response) override;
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

 private:
  grpc::Status Answer(const std::function<absl::Status()>& answer);
  absl::StatusOr<NodeSet> NodesUp() const;
  absl::Status DescribeCluster(pb::ClusterState& cluster) const;

  Metadata& metadata_;
  const Registry& registry_;
  LeaseTable leases_;
  Planner planner_;
  std::atomic<uint64_t> calls_ = 0;
};

}  // namespace evenfs::server
