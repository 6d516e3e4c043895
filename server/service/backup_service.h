#pragma once

#include "common/rpc/method.h"
#include "proto/backup.pb.h"
#include "server/nodes/registry.h"
#include "server/sessions/lease_table.h"
#include "server/sessions/space_credit_table.h"

namespace evenfs::server {

// Answers `evenfs backup` and `evenfs restore`. Thread-safe.
class BackupService {
 public:
  BackupService(Metadata& metadata, const Registry& registry, LeaseTable& leases,
                SpaceCreditTable& credits)
      : metadata_(metadata), registry_(registry), leases_(leases), credits_(credits) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status TakeTurn(const rpc::Call& call, const pb::TakeTurnRequest& request,
                        pb::TakeTurnResponse& response);
  absl::Status MarkBackup(const rpc::Call& call, const pb::MarkBackupRequest& request,
                          pb::MarkBackupResponse& response);
  absl::Status ListBusyUnits(const rpc::Call& call, const pb::ListBusyUnitsRequest& request,
                             pb::ListBusyUnitsResponse& response);
  absl::Status FindUnreadable(const rpc::Call& call, const pb::FindUnreadableRequest& request,
                              pb::FindUnreadableResponse& response);
  absl::Status HasUnreadable(const rpc::Call& call, const pb::HasUnreadableRequest& request,
                             pb::HasUnreadableResponse& response);

  Metadata& metadata_;
  const Registry& registry_;
  LeaseTable& leases_;
  SpaceCreditTable& credits_;
};

}  // namespace evenfs::server
