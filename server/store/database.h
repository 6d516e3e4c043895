#pragma once

#include <memory>

#include "common/io/disk.h"
#include "proto/records.pb.h"
#include "server/store/reader.h"

namespace evenfs::server {

// RocksDB, and all that evenfs knows of it. Thread-safe.
class Database {
 public:
  static absl::StatusOr<std::unique_ptr<Database>> Open(const Path& directory, bool create);
  ~Database();

  // Later changes do not show in it. It must not outlive the database.
  std::unique_ptr<Reader> Snapshot() const;

  // How much may be added, short of what is kept for deleting and for RocksDB's own upkeep.
  absl::StatusOr<uint64_t> Room();

  // All of the record or none of it. Durable on return. On a full disk it uses the reserve.
  // `consent` is asked last, once there is room.
  absl::Status Apply(const pb::CommitRecord& record,
                     const std::function<absl::Status()>& consent = nullptr);

 private:
  struct Handles;
  class SnapshotReader;

  explicit Database(std::unique_ptr<Handles> handles);

  absl::Status MakeRoom(uint64_t bytes);

  std::unique_ptr<Handles> handles_;
};

}  // namespace evenfs::server
