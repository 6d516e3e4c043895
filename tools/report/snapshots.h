#pragma once

#include "proto/history.pb.h"
#include "proto/snapshots.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

Json SnapshotJson(const pb::Snapshot& snapshot);
Json LabelJson(const pb::SnapshotLabel& snapshot);
Json RetentionJson(const pb::Retention& keep);
// Returns words like "7 daily, 4 weekly", or "all".
std::string RetentionText(const pb::Retention& keep);
Json ScheduleJson(const pb::Schedule& schedule);
std::string SnapshotsJson(const pb::ListSnapshotsResponse& list);
std::string SnapshotsText(const pb::ListSnapshotsResponse& list);

}  // namespace evenfs::tools
