#pragma once

#include "common/rpc/method.h"
#include "proto/mount.pb.h"
#include "server/chunks/chunk_claims.h"
#include "server/chunks/chunk_index.h"
#include "server/chunks/pins.h"
#include "server/chunks/place/planner.h"
#include "server/recovery/backup_writer.h"
#include "server/sessions/lease_table.h"

namespace evenfs::server {

// Answers the calls with which a mount stores a batch and commits it. Thread-safe.
class WriteService {
 public:
  WriteService(Metadata& metadata, const Registry& registry, Planner& planner, Pins& pins,
               LeaseTable& leases, MetadataBackupWriter& backup_writer, bool allows_deltas)
      : metadata_(metadata),
        registry_(registry),
        planner_(planner),
        pins_(pins),
        leases_(leases),
        backup_writer_(backup_writer),
        allows_deltas_(allows_deltas) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status ReserveInodes(const rpc::Call& call, const pb::ReserveInodesRequest& request,
                             pb::ReserveInodesResponse& response);
  absl::Status FindChunks(const rpc::Call& call, const pb::FindChunksRequest& request,
                          pb::FindChunksResponse& response);
  absl::Status FindBases(const rpc::Call& call, const pb::FindBasesRequest& request,
                         pb::FindBasesResponse& response);
  absl::Status PlaceChunks(const rpc::Call& call, const pb::PlaceChunksRequest& request,
                           pb::PlaceChunksResponse& response);
  absl::Status Commit(const rpc::Call& call, const pb::CommitRequest& request,
                      pb::CommitResponse& response);
  absl::Status AwaitCopy(const rpc::Call& call, const pb::AwaitCopyRequest& request,
                         pb::AwaitCopyResponse& response);

  Metadata& metadata_;
  const Registry& registry_;
  Planner& planner_;
  Pins& pins_;
  LeaseTable& leases_;
  MetadataBackupWriter& backup_writer_;
  const bool allows_deltas_;
  ChunkClaims claims_;
};

}  // namespace evenfs::server
