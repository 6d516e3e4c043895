#pragma once

#include "server/health/monitor.h"
#include "server/service/mount_service.h"
#include "server/upkeep/scheduler.h"

namespace evenfs::server {

// Answers the `evenfs` command. Thread-safe.
class AdminService final : public pb::AdminService::Service {
 public:
  AdminService(Core& core, Monitor& monitor, Scheduler& scheduler, const MountService& mounts)
      : core_(core), monitor_(monitor), scheduler_(scheduler), mounts_(mounts) {}

  grpc::Status GetStatus(grpc::ServerContext* context, const pb::GetStatusRequest* request,
                         pb::GetStatusResponse* response) override;
  grpc::Status Check(grpc::ServerContext* context, const pb::CheckRequest* request,
                     pb::CheckResponse* response) override;
  grpc::Status RunJob(grpc::ServerContext* context, const pb::RunJobRequest* request,
                      pb::RunJobResponse* response) override;
  grpc::Status SetNode(grpc::ServerContext* context, const pb::SetNodeRequest* request,
                       pb::SetNodeResponse* response) override;
  grpc::Status ProbeNodes(grpc::ServerContext* context, const pb::ProbeNodesRequest* request,
                          pb::ProbeNodesResponse* response) override;
  grpc::Status GetFootprint(grpc::ServerContext* context, const pb::GetFootprintRequest* request,
                            pb::GetFootprintResponse* response) override;

 private:
  Core& core_;
  Monitor& monitor_;
  Scheduler& scheduler_;
  const MountService& mounts_;
};

}  // namespace evenfs::server
