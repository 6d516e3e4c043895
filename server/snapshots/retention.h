#pragma once

#include <span>

#include "absl/time/time.h"
#include "proto/records.pb.h"

namespace evenfs::server {

bool KeepsAny(const pb::Retention& keep);

// Why each snapshot stays: "last", "daily", "locked" and so on. One without a reason may go, and
// without any rule none may. They must come oldest first.
//
// The snapshots of each path are judged apart. A rule keeps the latest snapshot of each of the last
// so many periods that have any, whatever the other rules keep. Weeks begin on Monday.
std::vector<std::vector<std::string>> ReasonsToKeep(std::span<const pb::Snapshot> snapshots,
                                                    const pb::Retention& keep, absl::Time now,
                                                    absl::TimeZone zone = absl::LocalTimeZone());

}  // namespace evenfs::server
