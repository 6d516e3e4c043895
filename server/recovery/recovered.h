#pragma once

#include <optional>
#include <string>
#include <vector>

#include "proto/records.pb.h"

namespace evenfs::server {

// What a salvage knows that it could not save. Of what lay wholly in a gap it knows nothing.
struct SalvageReport {
  static constexpr size_t kMostListed = 1000;

  uint64_t gaps = 0;
  uint64_t incomplete_count = 0;
  std::vector<std::string> incomplete;  // Files and snapshots, under their new names.
  uint64_t lost_count = 0;
  std::vector<std::string> lost;  // Names that led to nothing.
  // Files and directories that had no name, and where they are now.
  uint64_t found_count = 0;
  std::string found_directory;
};

// What a recovery has brought back.
struct Recovered {
  pb::Volume volume;
  pb::Ledger ledger;
  int64_t seconds = 0;  // When the copy was last written.
  std::vector<pb::NodeRecord> members;
  std::vector<std::string> missing;  // The names of members whose disks were not given.
  bool misses_a_pool = false;        // More of its nodes than it has parity shards.
  bool lacks_commits = false;        // The nodes know of later changes than it has.
  std::optional<SalvageReport> salvage;
};

}  // namespace evenfs::server
