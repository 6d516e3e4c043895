#pragma once

#include <optional>
#include <string>
#include <vector>

#include "proto/records.pb.h"
#include "server/recovery/salvage/report.h"

namespace evenfs::server {

// What a recovery has brought back.
struct Recovered {
  pb::Volume volume;
  pb::VolumeCounters counters;
  int64_t seconds = 0;  // When the last recovered part was written, in Unix time.
  std::vector<pb::NodeRecord> members;
  std::vector<std::string> missing;  // The names of members whose disks were not given.
  bool misses_a_pool = false;        // Some pool lacks more nodes than it has parity shards.
  bool lacks_commits = false;        // The nodes know of changes that were not recovered.
  std::optional<SalvageReport> salvage;
};

}  // namespace evenfs::server
