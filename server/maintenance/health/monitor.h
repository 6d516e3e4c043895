#pragma once

#include "server/maintenance/hot_replicas.h"
#include "server/maintenance/key_holders.h"
#include "server/nodes/registry.h"
#include "server/recovery/backup_writer.h"
#include "server/sessions/space_credit_table.h"

namespace evenfs::server {

// Reports the volume's status and health. Thread-safe.
class Monitor {
 public:
  Monitor(Metadata& metadata, const Registry& registry, SpaceCreditTable& credits,
          const MetadataBackupWriter& backup_writer, const HotReplicas& hot_replicas,
          const KeyHolders& key_holders)
      : metadata_(metadata),
        registry_(registry),
        credits_(credits),
        backup_writer_(backup_writer),
        hot_replicas_(hot_replicas),
        key_holders_(key_holders) {}

  // Fills in `status`, except for the jobs and the count of calls.
  absl::Status Describe(const pb::GetStatusRequest& request, const std::function<bool()>& cancelled,
                        pb::GetStatusResponse& status);

  // Whether the metadata disk hangs. Describe does not read the store while it does, but a call
  // that began earlier may be blocked.
  bool IsStoreHung() const;

 private:
  // Fills in the fields that require reading the store.
  absl::Status Survey(const pb::GetStatusRequest& request, const std::function<bool()>& cancelled,
                      pb::GetStatusResponse& status);
  absl::StatusOr<pb::Redundancy> Redundancy(const NodeMap& nodes, bool fresh);

  Metadata& metadata_;
  const Registry& registry_;
  SpaceCreditTable& credits_;
  const MetadataBackupWriter& backup_writer_;
  const HotReplicas& hot_replicas_;
  const KeyHolders& key_holders_;
  // The cached result of the last survey of all stripes, and the state for which it is valid.
  absl::Mutex mutex_;
  pb::Redundancy redundancy_ ABSL_GUARDED_BY(mutex_);
  uint64_t state_hash_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t commit_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time good_until_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
