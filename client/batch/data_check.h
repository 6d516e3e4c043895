#pragma once

#include <vector>

#include "client/batch/batch.h"

namespace evenfs::client {

// Reads `out` from `position` in a segment. The range must lie within the record data at `place`.
// Verifies all of that record's data, and fails with DataLoss if they are damaged.
absl::Status ReadChecked(const File& segment, DataLocation place, uint64_t position,
                         std::span<char> out);

// Verifies a batch's file data against the checksums that were computed when it was written. A
// record that the caller reads in order from start to end is verified from those reads. Finish
// rereads only the records that were read in part or out of order.
class DataCheck {
 public:
  explicit DataCheck(const Batch& batch) : batch_(batch), progress_(batch.data.size()) {}

  // Notes that the caller has read `bytes` at `position` in the segment. They must lie within one
  // record's data.
  void See(uint64_t position, std::string_view bytes);

  // Fails with DataLoss unless every record that was seen is intact.
  absl::Status Finish() const;

 private:
  struct Progress {
    bool in_order = true;
    uint32_t bytes = 0;
    uint32_t crc32c = 0;
  };

  const Batch& batch_;
  std::vector<Progress> progress_;
};

}  // namespace evenfs::client
