#pragma once

#include <functional>
#include <memory>

#include "common/io/watched_disk.h"
#include "proto/admin.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

class Instance;
class StoreDisk;

// The metadata on its disk. Thread-safe.
//
// When a write fails, or RocksDB meets an error in the background, the store stops taking writes
// and goes on serving reads. It is then opened anew, as after a crash, once the disk works again.
class Database {
 public:
  // If the disk is full or takes no writes, it opens an existing store for reading.
  static absl::StatusOr<std::unique_ptr<Database>> Open(
      const Path& directory, bool create, absl::Duration disk_timeout = kDefaultDiskTimeout);
  ~Database();

  // Later changes do not show in it.
  std::unique_ptr<Reader> Snapshot() const;

  // How much may be added, short of what is kept for deleting and for RocksDB's own upkeep.
  absl::StatusOr<uint64_t> Room();

  // Opens the store anew if that is needed and may work, and then says whether it takes writes. A
  // record that was reported to have failed is never in it afterwards. Only a restart of the
  // process before that can bring one to light.
  absl::Status PrepareToWrite();
  // Why it takes no writes now, or OK.
  absl::Status CheckWritable() const;

  // All of the record or none of it. Durable on return. On a full disk it uses the reserve.
  // `consent` is asked last, once there is room.
  absl::Status Apply(const pb::CommitRecord& record,
                     const std::function<absl::Status()>& consent = nullptr);

  // Reads all the files of the store from the disk, and checks them. After each it calls `pause`
  // with its size, and ends if that fails. Gives the damage, or nothing if there is none. What it
  // finds replaces what was known.
  absl::StatusOr<std::string> Verify(const std::function<absl::Status(uint64_t bytes)>& pause);

  // It never waits for the disk.
  pb::StoreStatus Describe() const;

 private:
  explicit Database(std::shared_ptr<StoreDisk> store);

  std::shared_ptr<Instance> instance() const;
  absl::StatusOr<std::shared_ptr<Instance>> OpenForWriting(bool create, bool short_of_room);
  absl::Status Reopen(Instance& old) ABSL_EXCLUSIVE_LOCKS_REQUIRED(write_mutex_);
  absl::Status Failure() const;
  absl::Status Explain(const absl::Status& failure) const;

  const std::shared_ptr<StoreDisk> store_;
  absl::Mutex write_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  absl::Time opened_ ABSL_GUARDED_BY(write_mutex_);  // Or tried to.
  absl::Duration reopen_pause_ ABSL_GUARDED_BY(write_mutex_);
  mutable absl::Mutex mutex_;
  std::shared_ptr<Instance> instance_ ABSL_GUARDED_BY(mutex_);
  absl::Status reopen_failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
