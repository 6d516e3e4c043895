#pragma once

#include <string>
#include <vector>

#include "proto/records.pb.h"

namespace evenfs::server {

// What a recovery has brought back.
struct Recovered {
  pb::Volume volume;
  pb::Ledger ledger;
  int64_t seconds = 0;  // When the copy was last written.
  std::vector<pb::NodeRecord> members;
  std::vector<std::string> missing;  // The names of members whose disks were not given.
  bool misses_a_pool = false;        // More of its nodes than it has parity shards.
};

}  // namespace evenfs::server
