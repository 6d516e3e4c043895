#pragma once

#include <memory>

#include "common/io/disk_checker.h"
#include "common/io/reserve.h"

namespace evenfs::server {

// Tracks the disk under a metadata store: its free space, its reserve file, whether it works, and
// whether damage has been found in the store. Thread-safe.
class StoreDisk {
 public:
  // `directory` is the store's own directory, and must exist.
  static absl::StatusOr<std::shared_ptr<StoreDisk>> Open(const Path& directory,
                                                         absl::Duration timeout);
  // Starts probing the disk in the background. Call it once the store's files exist. Not
  // thread-safe.
  void StartChecking();

  WatchedDisk& disk() { return disk_; }
  const Path& directory() const { return directory_; }

  // The next three methods never wait for the disk.
  pb::Fault fault() const { return checker_ == nullptr ? pb::Fault() : checker_->fault(); }
  // The free space for new metadata, in bytes. This excludes the space that is held back for
  // deletions and for RocksDB's flushes and compactions.
  uint64_t room() const;
  std::string damage() const;

  // Measures the free space again, and refills the reserve if there is space to spare.
  absl::Status Measure();
  // Releases as much of the reserve as is needed to write `bytes`. Fails with ResourceExhausted if
  // that is not enough.
  absl::Status MakeRoom(uint64_t bytes);

  // Only the first damage is kept. Once SaveDamage has stored it, it survives restarts until it is
  // cleared.
  void NoteDamage(std::string what);
  void ClearDamage();
  absl::Status SaveDamage();

 private:
  StoreDisk(Path directory, absl::Duration timeout);

  absl::StatusOr<DiskSpace> Space();

  const Path directory_;
  WatchedDisk disk_;
  Reserve reserve_;

  absl::Mutex save_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  std::string saved_damage_ ABSL_GUARDED_BY(save_mutex_);
  mutable absl::Mutex mutex_;
  DiskSpace space_ ABSL_GUARDED_BY(mutex_);
  std::string damage_ ABSL_GUARDED_BY(mutex_);

  std::unique_ptr<DiskChecker> checker_;
};

}  // namespace evenfs::server
