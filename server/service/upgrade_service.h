#pragma once

#include <functional>

#include "common/rpc/method.h"
#include "proto/admin.pb.h"
#include "server/maintenance/upgrade.h"
#include "server/nodes/registry.h"
#include "server/recovery/backup_writer.h"
#include "server/sessions/space_credit_table.h"
#include "server/snapshots/conversion.h"

namespace evenfs::server {

// Answers `evenfs upgrade`. Thread-safe.
//
// One commit switches the volume over. The server's own directory requires the features before
// that commit, so no older server can ever open a store that has it. The nodes hear of the features
// with their next heartbeat. A node that is away is no danger meanwhile, since it does nothing
// without the server, and the server refuses it unless it has the features.
class UpgradeService {
 public:
  // Makes the server's own directory require the features.
  using RequireOnDisk = std::function<absl::Status(const Features&)>;

  UpgradeService(Metadata& metadata, const Registry& registry, SpaceCreditTable& credits,
                 Pins& pins, TreeCopyLock& tree_copy_lock, MetadataBackupWriter& backup_writer,
                 RequireOnDisk require_on_disk)
      : metadata_(metadata),
        registry_(registry),
        credits_(credits),
        pins_(pins),
        tree_copy_lock_(tree_copy_lock),
        backup_writer_(backup_writer),
        require_on_disk_(std::move(require_on_disk)) {}

  // The service must outlive every use of the methods.
  rpc::Methods Methods();

 private:
  absl::Status Upgrade(const rpc::Call& call, const pb::UpgradeRequest& request,
                       pb::UpgradeResponse& response);
  absl::StatusOr<std::vector<OutdatedPart>> ListOutdatedParts(const Features& features);
  // Waits for the nodes and the metadata backup to record the features, and lists any that do not.
  absl::Status AwaitRecording(const rpc::Call& call, pb::UpgradeResponse& response);

  Metadata& metadata_;
  const Registry& registry_;
  SpaceCreditTable& credits_;
  Pins& pins_;
  TreeCopyLock& tree_copy_lock_;
  MetadataBackupWriter& backup_writer_;
  const RequireOnDisk require_on_disk_;
};

}  // namespace evenfs::server
