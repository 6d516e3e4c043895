#pragma once

#include <vector>

#include "fuse/journal/batch.h"

namespace evenfs::fuse {

// Checks a batch's file data against the checksums that were made as it was written. Records that
// its owner reads from start to end are checked on the way; only the others are read once more.
class DataCheck {
 public:
  explicit DataCheck(const Batch& batch) : batch_(batch), progress_(batch.data.size()) {}

  // `bytes` were read at `position` in the segment, and lie within one record's data.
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

}  // namespace evenfs::fuse
