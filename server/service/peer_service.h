#pragma once

#include "common/io/disk.h"
#include "common/rpc/method.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Sends a copy of the store to a server that is new, or has fallen behind the log. Thread-safe.
class PeerService {
 public:
  PeerService(const Metadata& metadata, Path directory)
      : metadata_(metadata), directory_(std::move(directory)) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods() { return {rpc::Unary(this, &PeerService::GetCheckpoint)}; }

 private:
  absl::Status GetCheckpoint(const rpc::Call& call, const pb::GetCheckpointRequest& request,
                             pb::GetCheckpointResponse& response);

  const Metadata& metadata_;
  const Path directory_;
};

}  // namespace evenfs::server
