#pragma once

#include "server/service/mount_service.h"

namespace evenfs::server {

// Answers the `evenfs` command. Thread-safe.
class AdminService final : public pb::AdminService::Service {
 public:
  AdminService(const Metadata& metadata, const Registry& registry, const MountService& mounts)
      : metadata_(metadata), registry_(registry), mounts_(mounts) {}

  grpc::Status GetStatus(grpc::ServerContext* context, const pb::GetStatusRequest* request,
                         pb::GetStatusResponse* response) override;

 private:
  const Metadata& metadata_;
  const Registry& registry_;
  const MountService& mounts_;
};

}  // namespace evenfs::server
