#pragma once

#include <atomic>

#include "common/rpc/method.h"
#include "proto/admin.pb.h"
#include "proto/mount.pb.h"
#include "proto/registry.pb.h"
#include "server/core.h"
#include "server/chunks/chunk_claims.h"
#include "server/mounts/lease_table.h"
#include "server/chunks/chunk_index.h"

namespace evenfs::server {

// Hands each of a mount's calls to the part that answers it. Thread-safe.
class MountService {
 public:
  MountService(Core& core, LeaseTable& leases) : core_(core), leases_(leases) {}

  uint64_t calls() const { return calls_; }

  // The service must outlive their use.
  rpc::Methods Methods();

 private:
  absl::Status DescribeVolume(const rpc::Call& call, const pb::DescribeVolumeRequest& request,
                              pb::DescribeVolumeResponse& response);
  absl::Status OpenSession(const rpc::Call& call, const pb::OpenSessionRequest& request,
                           pb::OpenSessionResponse& response);
  absl::Status RenewSession(const rpc::Call& call, const pb::RenewSessionRequest& request,
                            pb::RenewSessionResponse& response);
  absl::Status AwaitRing(const rpc::Call& call, const pb::AwaitRingRequest& request,
                         pb::AwaitRingResponse& response);
  absl::Status ReserveInodes(const rpc::Call& call, const pb::ReserveInodesRequest& request,
                             pb::ReserveInodesResponse& response);
  absl::Status GetAttributes(const rpc::Call& call, const pb::GetAttributesRequest& request,
                             pb::GetAttributesResponse& response);
  absl::Status ListDirectory(const rpc::Call& call, const pb::ListDirectoryRequest& request,
                             pb::ListDirectoryResponse& response);
  absl::Status GetRecipes(const rpc::Call& call, const pb::GetRecipesRequest& request,
                          pb::GetRecipesResponse& response);
  absl::Status Seek(const rpc::Call& call, const pb::SeekRequest& request,
                    pb::SeekResponse& response);
  absl::Status GetQuota(const rpc::Call& call, const pb::GetQuotaRequest& request,
                        pb::GetQuotaResponse& response);
  absl::Status FindChunks(const rpc::Call& call, const pb::FindChunksRequest& request,
                          pb::FindChunksResponse& response);
  absl::Status PlaceChunks(const rpc::Call& call, const pb::PlaceChunksRequest& request,
                           pb::PlaceChunksResponse& response);
  absl::Status Commit(const rpc::Call& call, const pb::CommitRequest& request,
                      pb::CommitResponse& response);
  absl::Status AwaitCopy(const rpc::Call& call, const pb::AwaitCopyRequest& request,
                         pb::AwaitCopyResponse& response);

  absl::Status CheckSession(const rpc::Call& call, const pb::Session& session) const;
  absl::StatusOr<pb::Room> MeasureRoom() const;
  absl::StatusOr<NodeSet> NodesUp() const;
  absl::Status DescribeCluster(pb::ClusterState& cluster) const;

  Core& core_;
  LeaseTable& leases_;
  ChunkClaims claims_;
  std::atomic<uint64_t> calls_ = 0;
};

}  // namespace evenfs::server
