#pragma once

#include "proto/snapshots.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

Json SnapshotJson(const pb::Snapshot& snapshot);
Json ScheduleJson(const pb::Schedule& schedule);
std::string SnapshotsJson(const pb::ListSnapshotsResponse& list);
std::string SnapshotsText(const pb::ListSnapshotsResponse& list);

}  // namespace evenfs::tools
