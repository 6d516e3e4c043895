// One file of the journal: the records of one batch, each with its file data and a checksum.
#pragma once

#include <functional>
#include <memory>
#include <string_view>

#include "common/io/disk.h"
#include "client/batch/extent_map.h"
#include "proto/changes.pb.h"

namespace evenfs::fuse {

// Where a record's file data lie in their segment.
struct DataPlace {
  ByteRange range;
  uint32_t crc32c = 0;
};

// Not thread-safe, though its file is.
class Segment {
 public:
  using Visitor = std::function<void(const pb::JournalRecord& record, DataPlace data)>;

  static absl::StatusOr<Segment> Create(Disk& disk, const Path& path, pb::JournalHeader header);

  // For Replay. Fails with DataLoss if the header is torn or damaged.
  static absl::StatusOr<Segment> Open(std::shared_ptr<File> file);

  // Visits records as far as they are whole. `end` then tells how far that was.
  absl::Status Replay(const Visitor& visit);

  // It is not synced. After a failure the next record takes this one's place.
  absl::StatusOr<DataPlace> Append(const pb::JournalRecord& record, std::string_view data);

  const pb::JournalHeader& header() const { return header_; }
  const std::shared_ptr<File>& file() const { return file_; }
  uint64_t end() const { return end_; }

 private:
  Segment() = default;

  std::shared_ptr<File> file_;
  pb::JournalHeader header_;
  uint64_t end_ = 0;
};

}  // namespace evenfs::fuse
