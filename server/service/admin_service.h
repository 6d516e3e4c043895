#pragma once

#include "server/service/mount_service.h"

namespace evenfs::server {

// Answers the `evenfs` command. Thread-safe.
class AdminService final : public pb::AdminService::Service {
 public:
  AdminService(Metadata& metadata, const Registry& registry, Roster& roster,
               const MountService& mounts)
      : metadata_(metadata), registry_(registry), roster_(roster), mounts_(mounts) {}

  grpc::Status GetStatus(grpc::ServerContext* context, const pb::GetStatusRequest* request,
                         pb::GetStatusResponse* response) override;
  grpc::Status Check(grpc::ServerContext* context, const pb::CheckRequest* request,
                     pb::CheckResponse* response) override;

 private:
  absl::Status Describe(const pb::GetStatusRequest& request, pb::GetStatusResponse& response);

  Metadata& metadata_;
  const Registry& registry_;
  Roster& roster_;
  const MountService& mounts_;
};

}  // namespace evenfs::server
