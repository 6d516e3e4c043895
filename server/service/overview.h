#pragma once

#include <vector>

#include "proto/admin.pb.h"
#include "server/store/blocks/snapshot_catalog.h"

namespace evenfs::server {

// The state of a volume, as a server reports it to the process that it runs in.
struct Overview {
  pb::GetStatusResponse status;
  SnapshotCatalog::Ptr snapshots;  // Null in a brief overview.
};

// A brief overview leaves out the snapshots, and the mounts, which would have to be asked.
enum class Detail : uint8_t { kBrief, kFull };

}  // namespace evenfs::server
