#pragma once

#include <memory>

#include "absl/time/clock.h"
#include "common/io/disk.h"
#include "fuse/journal/change_set.h"

namespace evenfs::fuse {

// What one commit carries: one journal segment. It does not change once it is sealed.
struct Batch {
  uint64_t number = 0;
  std::shared_ptr<File> file;  // Stays readable after the segment has been removed.
  uint64_t bytes = 0;
  absl::Time started = absl::Now();
  ChangeSet changes;
};

}  // namespace evenfs::fuse
