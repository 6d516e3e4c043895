#pragma once

#include <set>
#include <string>

#include "common/base/status.h"

namespace evenfs::server {

// While the metadata store takes no writes, mounts still get leases so that they can read, but
// their records cannot say so. A restarted server must wait for those mounts too, or they would go
// on serving cached data that another mount has changed. So their ids are kept in shared memory,
// which outlives the process and needs no disk. A reboot clears it, but takes about as long as a
// lease lasts. A container needs a /dev/shm that outlives it.

absl::StatusOr<std::set<std::string>> LoadUnrecordedLeases(const std::string& volume);
// Replaces the list. An empty one leaves nothing behind.
absl::Status SaveUnrecordedLeases(const std::string& volume, const std::set<std::string>& mounts);

}  // namespace evenfs::server
