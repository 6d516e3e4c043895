#pragma once

#include <span>

#include "absl/time/time.h"
#include "common/base/cautious_clock.h"
#include "proto/records.pb.h"
#include "proto/snapshots.pb.h"

namespace evenfs::server {

bool KeepsAny(const pb::Retention& keep);

// Returns the current date by the clock of the server that sent the list, or by this machine's
// clock if the server sent no date.
DateRange DateOf(const pb::ListSnapshotsResponse& list);

// Whether the snapshot has come by replication, and is still within its minimum time.
bool IsNewArrival(const pb::Snapshot& snapshot, const DateRange& now);

// Returns the reasons to keep each snapshot: "last", "daily", "locked" and so on. A snapshot with
// no reason may be deleted. If `keep` is empty, all are kept. `snapshots` must be sorted oldest
// first.
//
// The snapshots of each path are judged separately. A setting such as "daily N" keeps the latest
// snapshot from each of the last N periods that have one, regardless of what other settings keep.
// Periods are in local time, and weeks begin on Monday. A snapshot dated in the future was taken by
// a clock that was ahead. It is kept, but counts towards no setting, so that it does not displace
// the snapshots that really are the latest.
//
// Complete snapshots are judged as if there were no incomplete ones, so those never displace them.
// An incomplete snapshot is judged among all. So is one that has arrived backdated, because an
// intruder at the source could otherwise displace the real ones.
std::vector<std::vector<std::string>> ReasonsToKeep(std::span<const pb::Snapshot> snapshots,
                                                    const pb::Retention& keep,
                                                    const DateRange& now);

}  // namespace evenfs::server
