#pragma once

#include <memory>

#include "common/io/disk_checker.h"
#include "common/io/reserve.h"

namespace evenfs::server {

// The disk under a metadata store: its room, its reserve, whether it works, and whether any of the
// store has been found damaged. Thread-safe.
class StoreDisk {
 public:
  // `directory` is the store's own, and must exist.
  static absl::StatusOr<std::shared_ptr<StoreDisk>> Open(const Path& directory,
                                                         absl::Duration timeout);
  // For once the store's files exist. It is not thread-safe.
  void StartChecking();

  WatchedDisk& disk() { return disk_; }
  const Path& directory() const { return directory_; }

  // These three never wait for the disk.
  pb::Fault fault() const { return checker_ == nullptr ? pb::Fault() : checker_->fault(); }
  // How much may be added, short of what is kept for deleting and for RocksDB's own upkeep.
  uint64_t room() const;
  std::string damage() const;

  // Brings the room up to date, and fills the reserve if there is room to spare.
  absl::Status Measure();
  // Gives up as much of the reserve as it takes to write so much. Fails if that is not enough.
  absl::Status MakeRoom(uint64_t bytes);

  // Damage is remembered across restarts, until it is cleared.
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
