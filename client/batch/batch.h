#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "client/batch/change_set.h"
#include "common/base/clock.h"
#include "common/io/disk.h"

namespace evenfs::client {

// The position of a record's file data in its segment, with their checksum.
struct DataLocation {
  ByteRange range;
  uint32_t crc32c = 0;
  uint32_t record_crc32c = 0;  // The checksum of the whole record, from its frame.
};

// The changes that one commit carries, which are those of one journal segment. A batch is immutable
// once it is sealed.
struct Batch {
  void Add(const pb::JournalRecord& record, DataLocation place) {
    changes.Add(record, place.range);
    if (place.range.size() > 0) data.push_back(place);
    bytes = place.range.end;
    digest += place.record_crc32c;
  }

  // Returns the location of the record whose data include `position` in the segment.
  std::vector<DataLocation>::const_iterator PlaceAt(uint64_t position) const {
    return std::ranges::upper_bound(data, position, {},
                                    [](const DataLocation& each) { return each.range.end; });
  }

  uint64_t number = 0;
  pb::JournalHeader header;
  std::shared_ptr<File> file;  // Stays readable after the segment has been removed.
  uint64_t bytes = 0;
  uint64_t digest = 0;  // The sum of its records' checksums.
  absl::Time started = MonotonicNow();
  ChangeSet changes;
  std::vector<DataLocation> data;  // In the order of the segment.
};

}  // namespace evenfs::client
