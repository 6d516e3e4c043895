#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fuse/journal/batch.h"
#include "fuse/journal/segment.h"

namespace evenfs::fuse {

// The files of a mount's journal: a directory with one segment for each uncommitted batch.
//
// Nothing here is synced. A record outlives the process once it is appended, and a power cut once
// sync(2) has run. What a power cut leaves is replayed as far as it is an unbroken prefix.
class Journal {
 public:
  Journal(Disk& disk, Path directory, std::string mount)
      : disk_(disk), directory_(std::move(directory)), mount_(std::move(mount)) {}

  // Whether any batch in `directory` may still be uncommitted.
  static absl::StatusOr<bool> HasSegments(Disk& disk, const Path& directory);

  // Returns the batches after `last_committed`. Segments that lie beyond a break are renamed, not
  // removed. Must come first.
  absl::StatusOr<std::vector<std::shared_ptr<Batch>>> Replay(uint64_t last_committed);

  // These three are for one thread at a time. Append adds to the batch that was started last.
  absl::StatusOr<std::shared_ptr<Batch>> StartBatch();
  absl::StatusOr<DataPlace> Append(const pb::JournalRecord& record, std::string_view data);
  // Lets go of the batch's file, so that its room comes back when it is removed.
  void EndBatch();

  // For a batch that has been committed. Thread-safe.
  absl::Status Remove(uint64_t batch) const;

 private:
  Path SegmentPath(uint64_t batch) const;
  // Null if the segment does not continue the one before it.
  absl::StatusOr<std::shared_ptr<Batch>> ReplaySegment(uint64_t number);
  absl::Status SetAside(uint64_t number) const;

  Disk& disk_;
  const Path directory_;
  const std::string mount_;
  uint64_t last_number_ = 0;
  std::optional<uint64_t> last_bytes_;  // Of the last batch, unless that has been committed.
  std::optional<Segment> open_segment_;
};

}  // namespace evenfs::fuse
