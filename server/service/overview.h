#pragma once

#include <vector>

#include "proto/admin.pb.h"

namespace evenfs::server {

// What a server tells the process that it runs in.
struct Overview {
  pb::GetStatusResponse status;
  std::vector<pb::Snapshot> snapshots;  // The oldest first.
};

// The brief one has no mounts, which must be asked, and no snapshots.
enum class Detail : uint8_t { kBrief, kFull };

}  // namespace evenfs::server
