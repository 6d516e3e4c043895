#pragma once

#include <string>

#include "backup/observer.h"
#include "backup/stored_tree.h"
#include "common/text/patterns.h"

namespace evenfs::backup {

struct RestorePlan {
  Location source;
  std::string target;
  // If there are any, only what matches is restored, with all in it and the directories above it. A
  // whole path starts below the source.
  Patterns includes;
  bool overwrite = false;
};

// Directories are not counted.
struct Restored {
  uint64_t restored_files = 0;
  uint64_t present_files = 0;  // The target had exact copies of these already.
  uint64_t fetched_bytes = 0;
};

// Makes the target a copy of the source, but deletes nothing from it. A file goes into the target
// if that is an existing directory. What cannot be restored is reported to `observer`, as is a
// source in an incomplete snapshot. On success all that was restored is on the disk.
absl::StatusOr<Restored> Restore(client::Client& client, const RestorePlan& plan,
                                 Observer& observer);

}  // namespace evenfs::backup
