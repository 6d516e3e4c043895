#pragma once

#include "backup/observer.h"
#include "backup/replicate/route.h"

namespace evenfs::backup {

struct ReplicationPlan {
  pb::Place from;
  pb::Place to;
  std::string source_label;  // What the target's status shows as the source.
  pb::BeginReplicationRequest::Way way = pb::BeginReplicationRequest::DETECT;
  std::optional<absl::Duration> expect;
  absl::Duration min_keep;
  bool prune = false;
};

struct Replicated {
  std::vector<std::string> copied;
  uint64_t present = 0;   // The snapshots that the target had already.
  uint64_t unwanted = 0;  // Those that its policy would prune at once.
  uint64_t pending = 0;   // Those that could not be copied.
  bool has_healed = false;
  pb::PruneImportedResponse pruning;
  pb::MakeLiveResponse live;
};

// Copies the snapshots that the target lacks, oldest first, and records the outcome there. One that
// cannot be copied is reported as a problem, and the others go on. If the target has lost data, it
// is first given again what the source has of that.
absl::StatusOr<Replicated> Replicate(Route& route, const ReplicationPlan& plan, Observer& observer);

// Records at the target why a run could not even begin.
void ReportFailureToBegin(client::ServerLink& target, const pb::Place& to,
                          const absl::Status& failure);

}  // namespace evenfs::backup
