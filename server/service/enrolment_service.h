#pragma once

#include "common/rpc/method.h"
#include "proto/enrolment.pb.h"
#include "server/auth/authority.h"
#include "server/nodes/registry.h"
#include "server/recovery/backup_writer.h"
#include "server/sessions/lease_table.h"

namespace evenfs::server {

// Answers `evenfs client add`. Thread-safe.
class EnrolmentService {
 public:
  // Without TLS, `authority` is null.
  EnrolmentService(Metadata& metadata, const Registry& registry, LeaseTable& leases,
                   MetadataBackupWriter& backup_writer, Authority* authority)
      : metadata_(metadata),
        registry_(registry),
        leases_(leases),
        backup_writer_(backup_writer),
        authority_(authority) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

  // Sets the server's address as others know it, which takes the port that it has been given.
  void set_address(std::string address);

 private:
  absl::Status AddClient(const rpc::Call& call, const pb::AddClientRequest& request,
                         pb::AddClientResponse& response);

  Metadata& metadata_;
  const Registry& registry_;
  LeaseTable& leases_;
  MetadataBackupWriter& backup_writer_;
  Authority* const authority_;
  absl::Mutex mutex_;
  std::string address_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
