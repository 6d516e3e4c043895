#pragma once

#include <functional>
#include <memory>

#include "common/io/watched_disk.h"
#include "proto/admin.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

class Instance;
class StoreDisk;

// The metadata store on its disk. Thread-safe.
//
// When a write fails, or RocksDB reports a background error, the store stops taking writes but
// keeps serving reads. Once the disk works again, PrepareToWrite reopens it as if after a crash.
class Database {
 public:
  // If the disk is full or rejects writes, an existing store is opened read-only.
  static absl::StatusOr<std::unique_ptr<Database>> Open(
      const Path& directory, bool create, absl::Duration disk_timeout = kDefaultDiskTimeout);
  ~Database();

  // Returns a reader of the current state. Later writes are not visible through it.
  std::unique_ptr<Reader> Snapshot() const;

  // Returns the free space for new metadata, in bytes. This excludes the space that is held back
  // for deletions and for RocksDB's flushes and compactions.
  absl::StatusOr<uint64_t> Room();

  // Reopens the store if that is needed and may succeed, and then returns CheckWritable().
  // Reopening removes any record whose write was reported as failed. Such a record can reappear
  // only if the process restarts before the store has been reopened.
  absl::Status PrepareToWrite();
  // Returns OK if the store takes writes now, and otherwise the reason why it does not.
  absl::Status CheckWritable() const;

  // Writes the record atomically. It is durable on return. On a full disk the write uses the
  // reserve. `consent` is called just before the write, once there is space for it, and cancels the
  // write by returning an error.
  absl::Status Apply(const pb::CommitRecord& record,
                     const std::function<absl::Status()>& consent = nullptr);

  // Reads every file of the store from the disk and verifies it. After each table it calls `pause`
  // with the table's size, and stops if that fails. Returns a description of the damage, or an
  // empty string if there is none. The result replaces any damage that was recorded earlier.
  absl::StatusOr<std::string> Verify(const std::function<absl::Status(uint64_t bytes)>& pause);

  // Never waits for the disk.
  pb::StoreStatus Describe() const;

 private:
  explicit Database(std::shared_ptr<StoreDisk> store);

  std::shared_ptr<Instance> instance() const;
  absl::StatusOr<std::shared_ptr<Instance>> OpenForWriting(bool create, bool low_on_space);
  absl::Status Reopen(Instance& old) ABSL_EXCLUSIVE_LOCKS_REQUIRED(write_mutex_);
  absl::Status Failure() const;
  absl::Status Explain(const absl::Status& failure) const;

  const std::shared_ptr<StoreDisk> store_;
  absl::Mutex write_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  absl::Time opened_ ABSL_GUARDED_BY(write_mutex_);  // The last attempt, even if it failed.
  absl::Duration reopen_pause_ ABSL_GUARDED_BY(write_mutex_);
  mutable absl::Mutex mutex_;
  std::shared_ptr<Instance> instance_ ABSL_GUARDED_BY(mutex_);
  absl::Status reopen_failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
