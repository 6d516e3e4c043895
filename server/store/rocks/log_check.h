// Checks RocksDB's write-ahead logs and its MANIFEST, which share a format. RocksDB reads them only
// when it opens, and then cannot tell a torn last record from damage to earlier ones.
#pragma once

#include "common/io/disk.h"

namespace evenfs::server {

// Gives the length of the whole records if a torn one follows them, and otherwise nothing. A record
// is torn if it is the last, and a power cut has left zeros in the place of some of its sectors. It
// was then never acknowledged, for each is synced before the next is written. Fails with DataLoss
// if any record is damaged in another way. One that is only cut short is no fault.
absl::StatusOr<std::optional<uint64_t>> CheckLog(const File& log);

}  // namespace evenfs::server
