// The journal keeps the changes that a mount has accepted until the volume has committed them.
//
// It is a directory with one segment file for each batch, named by the batch's number. An operation
// is answered after its record has been appended to the open segment, and a segment is removed
// after the server has committed its batch. So every accepted change is in the journal, in the
// volume, or in both. replay.h explains how the next mount sorts that out after a crash.
//
// Appends are not synced. A record survives a crash of the process as soon as it is appended, but
// is sure to survive a power cut only after sync(2). fsync does not depend on the journal at all:
// it waits for the commit.
//
// A power cut can therefore lose the end of one segment and keep the next. To make such a gap
// detectable, each segment's header records where the previous segment's records end.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "client/batch/batch_limits.h"
#include "client/batch/batch_store.h"
#include "client/journal/segment.h"

namespace evenfs::client {

inline Path JournalDirectory(const Path& state_directory) { return state_directory / "journal"; }

// Creates, appends to and removes the segments. BatchStore says which threads may call what.
class Journal final : public BatchStore {
 public:
  // `session` is noted in each new segment as its author.
  Journal(Disk& disk, Path directory, std::string mount, uint64_t session)
      : disk_(disk),
        directory_(std::move(directory)),
        mount_(std::move(mount)),
        session_(session) {}

  // Returns the numbers of the segments in `directory`, in ascending order. Their batches may still
  // be uncommitted.
  static absl::StatusOr<std::vector<uint64_t>> ListSegments(Disk& disk, const Path& directory);
  static Path SegmentPath(const Path& directory, uint64_t batch);

  Disk& disk() const { return disk_; }
  const Path& directory() const { return directory_; }
  const std::string& mount() const { return mount_; }

  // Makes the next batch follow `batch`. `bytes` is where that batch's segment ends, or nullopt if
  // it has been committed. Must be called before the first StartBatch.
  void ContinueAfter(uint64_t batch, std::optional<uint64_t> bytes);

  absl::StatusOr<std::shared_ptr<Batch>> StartBatch() override;
  absl::StatusOr<DataLocation> Append(const pb::JournalRecord& record,
                                      std::string_view data) override;
  void EndBatch() override;
  absl::Status Remove(uint64_t batch) const override;
  // This bounds both the journal on disk and its index in memory.
  size_t max_batches() const override { return 8; }
  uint64_t batch_bytes() const override { return kBatchBytes; }

 private:
  Disk& disk_;
  const Path directory_;
  const std::string mount_;
  const uint64_t session_;
  uint64_t last_number_ = 0;
  std::optional<uint64_t> last_bytes_;  // Where the last segment ends, if it is known.
  std::optional<Segment> open_segment_;
};

}  // namespace evenfs::client
