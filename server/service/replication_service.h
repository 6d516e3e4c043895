#pragma once

#include "common/rpc/method.h"
#include "server/chunks/place/planner.h"
#include "server/nodes/registry.h"
#include "server/recovery/backup_writer.h"
#include "server/replication/directories.h"

namespace evenfs::server {

// Answers `evenfs replicate`, as the source and as the target. Thread-safe.
class ReplicationService {
 public:
  ReplicationService(Metadata& metadata, const Registry& registry, Planner& planner, Pins& pins,
                     TreeCopyLock& tree_copy_lock, LeaseTable& leases,
                     MetadataBackupWriter& backup_writer)
      : metadata_(metadata),
        registry_(registry),
        planner_(planner),
        pins_(pins),
        tree_copy_lock_(tree_copy_lock),
        leases_(leases),
        backup_writer_(backup_writer) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status ListExports(const rpc::Call& call, const pb::ListExportsRequest& request,
                           pb::ListExportsResponse& response);
  absl::Status ExportBlocks(const rpc::Call& call, const pb::ExportBlocksRequest& request,
                            pb::ExportBlocksResponse& response);
  absl::Status BeginReplication(const rpc::Call& call, const pb::BeginReplicationRequest& request,
                                pb::BeginReplicationResponse& response);
  absl::Status FindImported(const rpc::Call& call, const pb::FindImportedRequest& request,
                            pb::FindImportedResponse& response);
  absl::Status MapScope(const rpc::Call& call, const pb::MapScopeRequest& request,
                        pb::MapScopeResponse& response);
  absl::Status PlaceImport(const rpc::Call& call, const pb::PlaceImportRequest& request,
                           pb::PlaceImportResponse& response);
  absl::Status ImportChunks(const rpc::Call& call, const pb::ImportChunksRequest& request,
                            pb::ImportChunksResponse& response);
  absl::Status ImportBlocks(const rpc::Call& call, const pb::ImportBlocksRequest& request,
                            pb::ImportBlocksResponse& response);
  absl::Status ImportSnapshot(const rpc::Call& call, const pb::ImportSnapshotRequest& request,
                              pb::ImportSnapshotResponse& response);
  absl::Status MakeLive(const rpc::Call& call, const pb::MakeLiveRequest& request,
                        pb::MakeLiveResponse& response);
  absl::Status PruneImported(const rpc::Call& call, const pb::PruneImportedRequest& request,
                             pb::PruneImportedResponse& response);
  absl::Status EndReplication(const rpc::Call& call, const pb::EndReplicationRequest& request,
                              pb::EndReplicationResponse& response);
  absl::Status ForgetReplication(const rpc::Call& call, const pb::ForgetReplicationRequest& request,
                                 pb::ForgetReplicationResponse& response);

  LiveTree TreeFor(const rpc::Call& call) { return {metadata_, leases_, call.cancelled()}; }
  absl::Status CheckMetadataRoom() const;
  // Whether some data cannot be read, not even with the help of parity.
  absl::StatusOr<bool> HasLostData() const;

  Metadata& metadata_;
  const Registry& registry_;
  Planner& planner_;
  Pins& pins_;
  TreeCopyLock& tree_copy_lock_;
  LeaseTable& leases_;
  MetadataBackupWriter& backup_writer_;
};

}  // namespace evenfs::server
