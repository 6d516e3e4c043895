// Checks RocksDB's write-ahead logs and its MANIFEST, which share a format. RocksDB reads them only
// when it opens, and then cannot tell a torn last record from damage to earlier ones.
#pragma once

#include <optional>

#include "common/io/disk.h"

namespace evenfs::server {

// If the log ends in a torn record, returns the length of the intact records before it, and
// otherwise nullopt. A record is torn if it is the last one and a power cut has left zeros in some
// of its sectors. Such a record was never acknowledged, because each record is synced before the
// next is written. A last record that is merely truncated is not an error. Fails with DataLoss if
// any record is damaged in another way.
absl::StatusOr<std::optional<uint64_t>> CheckLog(const File& log);

}  // namespace evenfs::server
