#pragma once

#include "absl/status/statusor.h"
#include "proto/admin.pb.h"

namespace evenfs::server {

// The nodes that run in the server's own process, as with `evenfs up`. Thread-safe.
class EmbeddedDrives {
 public:
  virtual ~EmbeddedDrives() = default;

  virtual absl::StatusOr<pb::AddDriveResponse> Add(const pb::AddDriveRequest& request) = 0;
  // Stops the nodes that have been removed from the volume, so that their drives can be unmounted.
  virtual absl::Status ReleaseRemoved() = 0;
};

}  // namespace evenfs::server
