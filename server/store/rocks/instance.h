#pragma once

#include <memory>

#include "proto/records.pb.h"
#include "server/store/schema/reader.h"
#include "server/store/rocks/store_disk.h"

namespace evenfs::server {

// One opening of RocksDB. It takes writes until anything about a write fails, and reads for as long
// as it or any of its readers exists. Thread-safe, but for Write.
class Instance : public std::enable_shared_from_this<Instance> {
 public:
  struct Mode {
    bool create = false;
    // On a disk that has no room for tables, commits can still go to the log for a while.
    bool flushes = true;
    // A compaction would fail at damage, or for want of room, and stop the writes again.
    bool compacts = true;
    // Why it is opened only for reading, if it is.
    absl::Status read_only;
  };

  static absl::StatusOr<std::shared_ptr<Instance>> Open(std::shared_ptr<StoreDisk> store,
                                                        const Mode& mode);
  ~Instance();

  const Mode& mode() const { return mode_; }
  // Why it takes no more writes, or OK. It never waits for the disk.
  absl::Status failure() const;
  // Ends its writes, and takes one that has failed off the disk. Another instance may be opened
  // only once this has succeeded.
  absl::Status Retire();

  // Durable on return. After a failure the record may be on the disk until Retire.
  absl::Status Write(const pb::CommitRecord& record);
  // The state after the last write that succeeded. It never waits for the disk.
  std::unique_ptr<Reader> Snapshot();
  // Rises with each write.
  uint64_t sequence() const;

  std::vector<Path> ListTables() const;
  // Reads all of one from the disk. It succeeds for a table that has been replaced meanwhile.
  absl::Status VerifyTable(const Path& path) const;

 private:
  struct Rocks;
  class SnapshotReader;

  Instance(std::shared_ptr<StoreDisk> store, Mode mode);

  const Mode mode_;
  const std::unique_ptr<Rocks> rocks_;
};

}  // namespace evenfs::server
