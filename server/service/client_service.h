#pragma once

#include "common/rpc/method.h"
#include "proto/admin.pb.h"
#include "server/maintenance/sweep.h"
#include "server/sessions/lease_table.h"

namespace evenfs::server {

// Answers `evenfs client`. Thread-safe.
class ClientService {
 public:
  ClientService(Metadata& metadata, SpaceCreditTable& credits, Sweeper& sweeper, LeaseTable& leases)
      : metadata_(metadata), credits_(credits), sweeper_(sweeper), leases_(leases) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status ListClients(const rpc::Call& call, const pb::ListClientsRequest& request,
                           pb::ListClientsResponse& response);
  absl::Status ForgetClient(const rpc::Call& call, const pb::ForgetClientRequest& request,
                            pb::ForgetClientResponse& response);

  Metadata& metadata_;
  SpaceCreditTable& credits_;
  Sweeper& sweeper_;
  LeaseTable& leases_;
};

}  // namespace evenfs::server
