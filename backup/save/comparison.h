#pragma once

#include "backup/observer.h"
#include "backup/save/changes.h"
#include "backup/save/sources.h"

namespace evenfs::backup {

struct ComparisonOptions {
  bool rehash = false;           // No file counts as unchanged.
  bool delete_excluded = false;  // Otherwise the copy of an excluded file stays.
  bool force = false;            // A mount point may be found empty.
  bool verify_stored = false;    // The volume has unreadable data, so pass unchanged files on too.
};

// Walks a source beside its copy in `destination`, which is kNoInode if it does not exist, and
// passes the differences to `sink`. It opens only directories. Returns the number of unchanged
// files that it has not passed on.
//
// It asks for a removal only if it has seen that the source lacks the name. Whatever it cannot
// examine is reported to `observer`, and keeps its copy.
absl::StatusOr<uint64_t> Compare(const Source& source, const Selection& selection,
                                 const StoredTree& tree, InodeId destination,
                                 const ComparisonOptions& options, Observer& observer,
                                 ChangeSink& sink);

}  // namespace evenfs::backup
