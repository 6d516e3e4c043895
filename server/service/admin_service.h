#pragma once

#include "server/maintenance/health/monitor.h"
#include "server/maintenance/schedule/scheduler.h"
#include "server/nodes/prober.h"
#include "server/service/embedded_drives.h"
#include "server/service/mount_calls.h"

namespace evenfs::server {

// Answers the `evenfs` command. Thread-safe.
class AdminService {
 public:
  // `drives` is null unless nodes run in this process.
  AdminService(Metadata& metadata, Registry& registry, Prober& prober, Monitor& monitor,
               Scheduler& scheduler, const MountCallCounter& mount_calls, EmbeddedDrives* drives)
      : metadata_(metadata),
        registry_(registry),
        prober_(prober),
        monitor_(monitor),
        scheduler_(scheduler),
        mount_calls_(mount_calls),
        drives_(drives) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

  // Fills in the whole status except the list of servers, which would take a call to etcd.
  absl::Status Describe(const pb::GetStatusRequest& request, const std::function<bool()>& cancelled,
                        pb::GetStatusResponse& response);

 private:
  absl::Status GetStatus(const rpc::Call& call, const pb::GetStatusRequest& request,
                         pb::GetStatusResponse& response);
  absl::Status GetOwnStatus(const rpc::Call& call, const pb::GetOwnStatusRequest& request,
                            pb::GetOwnStatusResponse& response);
  absl::Status AddDrive(const rpc::Call& call, const pb::AddDriveRequest& request,
                        pb::AddDriveResponse& response);
  absl::Status Check(const rpc::Call& call, const pb::CheckRequest& request,
                     pb::CheckResponse& response);
  absl::Status RunJob(const rpc::Call& call, const pb::RunJobRequest& request,
                      pb::RunJobResponse& response);
  absl::Status SetNode(const rpc::Call& call, const pb::SetNodeRequest& request,
                       pb::SetNodeResponse& response);
  absl::Status ProbeNodes(const rpc::Call& call, const pb::ProbeNodesRequest& request,
                          pb::ProbeNodesResponse& response);
  absl::Status GetFootprint(const rpc::Call& call, const pb::GetFootprintRequest& request,
                            pb::GetFootprintResponse& response);

  Metadata& metadata_;
  Registry& registry_;
  Prober& prober_;
  Monitor& monitor_;
  Scheduler& scheduler_;
  const MountCallCounter& mount_calls_;
  EmbeddedDrives* const drives_;
};

}  // namespace evenfs::server
