// One file of the journal: the records of one batch, each with its file data and a checksum.
#pragma once

#include <functional>
#include <memory>
#include <string_view>

#include "client/batch/batch.h"
#include "common/io/disk.h"
#include "proto/changes.pb.h"

namespace evenfs::client {

// Returns whether a failure to read a segment means that its disk has damaged it, so that a retry
// will not help.
bool IsDamage(const absl::Status& failure);

// A segment is a header followed by records. Each record's checksum also covers its offset and the
// segment's random salt, so that file data which looks like a record is not mistaken for one.
//
// Not thread-safe, but file() may be read from any thread.
class Segment {
 public:
  // A record with its file data. The references are valid only during the call to the visitor.
  struct Entry {
    const pb::JournalRecord& record;
    DataLocation place;
    std::string_view data;
  };
  using Visitor = std::function<absl::Status(const Entry&)>;
  // Called once for each damaged stretch. `unchecked` is the stretch's first record, or null if
  // that cannot be parsed. It has failed its checksum, so any of its fields may be wrong.
  using DamageVisitor = std::function<void(const pb::JournalRecord* unchecked)>;

  static absl::StatusOr<Segment> Create(Disk& disk, const Path& path, pb::JournalHeader header);

  // Opens an existing segment for Replay. Fails with DataLoss if the header is torn or damaged.
  static absl::StatusOr<Segment> Open(std::shared_ptr<File> file);

  // Visits every intact record in order. Afterwards end() is the end of the last one. A record that
  // is cut off by the end of the file is a torn write, and is not reported as damage.
  absl::Status Replay(const Visitor& visit, const DamageVisitor& visit_damage);

  // Appends a record without syncing it. After a failure, the next record overwrites whatever part
  // of this one was written.
  absl::StatusOr<DataLocation> Append(const pb::JournalRecord& record, std::string_view data);

  const pb::JournalHeader& header() const { return header_; }
  const std::shared_ptr<File>& file() const { return file_; }
  uint64_t end() const { return end_; }

 private:
  enum class Condition : uint8_t { kWhole, kParsable, kUnreadable };

  Segment() = default;

  absl::StatusOr<Condition> ReadRecord(uint64_t position, uint64_t size, std::string& body,
                                       pb::JournalRecord& record, DataLocation& place) const;
  // Returns the next offset at which a record might start, or `size` if there is none.
  absl::StatusOr<uint64_t> FindFrame(uint64_t from, uint64_t size) const;

  std::shared_ptr<File> file_;
  pb::JournalHeader header_;
  uint64_t end_ = 0;
};

}  // namespace evenfs::client
