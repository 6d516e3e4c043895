#pragma once

#include <memory>
#include <vector>

#include "common/base/clock.h"
#include "common/io/disk.h"
#include "client/batch/change_set.h"
#include "fuse/journal/segment.h"

namespace evenfs::fuse {

// What one commit carries: one journal segment. It does not change once it is sealed.
struct Batch {
  void Add(const pb::JournalRecord& record, DataPlace place) {
    changes.Add(record, place.range);
    if (place.range.size() > 0) data.push_back(place);
    bytes = place.range.end;
  }

  uint64_t number = 0;
  std::shared_ptr<File> file;  // Stays readable after the segment has been removed.
  uint64_t bytes = 0;
  absl::Time started = MonotonicNow();
  ChangeSet changes;
  std::vector<DataPlace> data;  // In the order of the segment.
};

}  // namespace evenfs::fuse
