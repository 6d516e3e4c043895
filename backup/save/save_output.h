#pragma once

#include <string>
#include <vector>

#include "backup/save/save_trees.h"

namespace evenfs::backup {

struct OutputPlan {
  std::vector<std::string> program;  // With its arguments. It is looked for in $PATH.
  Location destination;
  std::string name;
  std::optional<pb::CreateSnapshotRequest> snapshot;  // Only its name and its lock are used.
};

// Runs the program, and stores its standard output under the name, readable only by this user. If
// the program fails, an earlier file of that name stays, and no snapshot is taken. On success all
// is durable.
absl::StatusOr<Saved> SaveOutput(client::Client& client, const OutputPlan& plan,
                                 Observer& observer);

}  // namespace evenfs::backup
