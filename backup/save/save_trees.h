#pragma once

#include <optional>
#include <vector>

#include "backup/save/comparison.h"
#include "backup/save/dry_run.h"
#include "proto/snapshots.pb.h"

namespace evenfs::backup {

struct SavePlan {
  std::vector<Source> sources;
  Selection selection;
  Location destination;
  // With `force`, a source may be empty, and a directory that no backup made may lose files.
  ComparisonOptions options;
  std::optional<pb::CreateSnapshotRequest> snapshot;  // Only its name and its lock are used.
};

struct Saved {
  Counts counts;
  std::optional<pb::Snapshot> snapshot;
};

// Fails if two sources would get the same name in the destination.
absl::Status CheckSourceNames(std::span<const Source> sources);

// Brings the destination up to date, and takes the snapshot. On success all of that is durable. If
// it refuses a source, it has changed no file.
absl::StatusOr<Saved> SaveTrees(client::Client& client, const SavePlan& plan, Observer& observer);

// Passes to `list` what SaveTrees would do.
absl::StatusOr<Saved> PreviewTrees(client::Client& client, const SavePlan& plan,
                                   const DryRun::List& list, Observer& observer);

}  // namespace evenfs::backup
