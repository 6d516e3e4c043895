#pragma once

#include "common/base/ids.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A snapshot appears directly in the snapshot directory, so the directories above its source no
// longer stand between it and the users of a mount. Their permissions are therefore recorded with
// it, as its guards, and mounts enforce those (fuse/snapshot_guards.h).

// Returns the guards that the directories in `snapshot.ancestors()` make now.
absl::StatusOr<pb::Guards> CurrentGuards(const Reader& reader, const pb::Snapshot& snapshot);
// Returns the snapshot's guards that lie below the scope's root. One that has none recorded gets
// the current ones.
absl::StatusOr<pb::Guards> GuardsWithin(const Reader& reader, const pb::Snapshot& snapshot,
                                        Scope scope);

}  // namespace evenfs::server
