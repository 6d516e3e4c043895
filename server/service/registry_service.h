#pragma once

#include "proto/meta.grpc.pb.h"
#include "server/members/registry.h"

namespace evenfs::server {

// Answers the nodes. Thread-safe.
class RegistryService final : public pb::RegistryService::Service {
 public:
  using Stream = grpc::ServerReaderWriter<pb::HeartbeatResponse, pb::HeartbeatRequest>;

  explicit RegistryService(Registry& registry) : registry_(registry) {}

  grpc::Status Join(grpc::ServerContext* context, const pb::JoinRequest* request,
                    pb::JoinResponse* response) override;
  grpc::Status Heartbeat(grpc::ServerContext* context, Stream* stream) override;

 private:
  Registry& registry_;
};

}  // namespace evenfs::server
