#pragma once

#include <span>

#include "absl/time/time.h"
#include "common/base/cautious_clock.h"
#include "proto/records.pb.h"
#include "proto/snapshots.pb.h"

namespace evenfs::server {

bool KeepsAny(const pb::Retention& keep);

// By the clock of the server that sent the list, or by this machine's if the server did not say.
DateRange DateOf(const pb::ListSnapshotsResponse& list);

// Why each snapshot stays: "last", "daily", "locked" and so on. One without a reason may go, and
// without any rule none may. They must come oldest first.
//
// The snapshots of each path are judged apart. A rule keeps the latest snapshot of each of the last
// so many periods that have any, whatever the other rules keep. Periods are in local time, and
// weeks begin on Monday. A snapshot that is dated later than now was taken by a clock that was
// ahead. It is kept, and counts for no rule, so that it does not displace those that are really the
// latest.
std::vector<std::vector<std::string>> ReasonsToKeep(std::span<const pb::Snapshot> snapshots,
                                                    const pb::Retention& keep,
                                                    const DateRange& now);

}  // namespace evenfs::server
