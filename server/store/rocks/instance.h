#pragma once

#include <memory>

#include "proto/records.pb.h"
#include "server/store/rocks/store_disk.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// One open RocksDB database. It takes writes until the first one fails, and serves reads for as
// long as it or any of its readers exists. Thread-safe, except that calls of Write must not
// overlap.
class Instance : public std::enable_shared_from_this<Instance> {
 public:
  struct Mode {
    bool create = false;
    // False if the disk has no space for tables. Commits can still go to the write-ahead log for a
    // while.
    bool flushes = true;
    // False if a compaction would hit damage or run out of space, which would stop writes again.
    bool compacts = true;
    // If this is an error, the instance is opened read-only, and gives this as the reason.
    absl::Status read_only;
  };

  static absl::StatusOr<std::shared_ptr<Instance>> Open(std::shared_ptr<StoreDisk> store,
                                                        const Mode& mode);
  ~Instance();

  const Mode& mode() const { return mode_; }
  // Returns the reason why the instance takes no more writes, or OK. Never waits for the disk.
  absl::Status failure() const;
  // Stops all writes, and removes a failed write from the disk. Another instance may be opened only
  // after this has succeeded.
  absl::Status Retire();

  // The record is durable on return. After a failure it may remain on the disk until Retire.
  absl::Status Write(const pb::CommitRecord& record);
  // Returns the state after the last successful write. Never waits for the disk.
  std::unique_ptr<Reader> Snapshot();
  // RocksDB's sequence number, which rises with each successful write.
  uint64_t sequence() const;

  std::vector<Path> ListTables() const;
  // Reads a whole table from the disk and verifies its checksums. Succeeds if a compaction has
  // replaced the table in the meantime.
  absl::Status VerifyTable(const Path& path) const;

 private:
  struct Rocks;
  class SnapshotReader;

  Instance(std::shared_ptr<StoreDisk> store, Mode mode);

  const Mode mode_;
  const std::unique_ptr<Rocks> rocks_;
};

}  // namespace evenfs::server
