#pragma once

#include "common/rpc/method.h"
#include "proto/history.pb.h"
#include "server/chunks/pins.h"
#include "server/recovery/backup_writer.h"
#include "server/snapshots/tree_copy_lock.h"

namespace evenfs::server {

// Answers `evenfs diff`, `versions`, `find` and `snapshot purge`. Thread-safe.
class HistoryService {
 public:
  HistoryService(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock,
                 MetadataBackupWriter& backup_writer)
      : metadata_(metadata),
        pins_(pins),
        tree_copy_lock_(tree_copy_lock),
        backup_writer_(backup_writer) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status Diff(const rpc::Call& call, const pb::DiffRequest& request,
                    const rpc::Send<pb::DiffResponse>& send);
  absl::Status FindNames(const rpc::Call& call, const pb::FindNamesRequest& request,
                         const rpc::Send<pb::FindNamesResponse>& send);
  absl::Status ListVersions(const rpc::Call& call, const pb::ListVersionsRequest& request,
                            pb::ListVersionsResponse& response);
  absl::Status Purge(const rpc::Call& call, const pb::PurgeRequest& request,
                     pb::PurgeResponse& response);

  Metadata& metadata_;
  Pins& pins_;
  TreeCopyLock& tree_copy_lock_;
  MetadataBackupWriter& backup_writer_;
};

}  // namespace evenfs::server
