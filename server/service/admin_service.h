#pragma once

#include "server/maintenance/health/monitor.h"
#include "server/service/write_service.h"
#include "server/upkeep/scheduler.h"

namespace evenfs::server {

// Answers the `evenfs` command. Thread-safe.
class AdminService {
 public:
  AdminService(Core& core, Monitor& monitor, Scheduler& scheduler, const MountService& mounts)
      : core_(core), monitor_(monitor), scheduler_(scheduler), mounts_(mounts) {}

  // The service must outlive their use.
  rpc::Methods Methods();

  // All but the other servers, which etcd must be asked for.
  absl::Status Describe(const pb::GetStatusRequest& request, const std::function<bool()>& cancelled,
                        pb::GetStatusResponse& response);

 private:
  absl::Status GetStatus(const rpc::Call& call, const pb::GetStatusRequest& request,
                         pb::GetStatusResponse& response);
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

  Core& core_;
  Monitor& monitor_;
  Scheduler& scheduler_;
  const MountService& mounts_;
};

}  // namespace evenfs::server
