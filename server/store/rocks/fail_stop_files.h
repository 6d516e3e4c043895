#pragma once

#include <rocksdb/file_system.h>

#include <optional>

#include "server/store/rocks/store_disk.h"

namespace evenfs::server {

// The file system that one RocksDB instance uses. It stops at the first failed write, as if the
// power had been cut. Nothing more reaches the disk, so the disk holds a state that RocksDB can
// recover from. Reads keep working. Thread-safe.
//
// Debian's build of RocksDB aborts if it uses a file again after a failed write, even just to close
// it. Failed writes are therefore hidden from RocksDB, and whoever makes RocksDB write must check
// failure() afterwards.
class FailStopFiles final : public rocksdb::FileSystemWrapper {
 public:
  explicit FailStopFiles(std::shared_ptr<StoreDisk> store)
      : FileSystemWrapper(Default()), store_(std::move(store)) {}

  // Returns the reason why writing has stopped, or OK.
  absl::Status failure() const;
  void Stop(const absl::Status& why);
  // Whether writing has stopped and no write is still in progress. Only then may another instance
  // be opened.
  bool IsQuiet() const;

  // Marks everything written to the write-ahead log so far as committed.
  void Acknowledge();
  // Truncates the write-ahead log to where it ended at the last Acknowledge. Otherwise a commit
  // that was reported as failed could reappear when the store is next opened. Requires IsQuiet().
  absl::Status DropUnacknowledged();

  const char* Name() const override { return "evenfs"; }
  rocksdb::IOStatus NewRandomAccessFile(const std::string& path,
                                        const rocksdb::FileOptions& options,
                                        std::unique_ptr<rocksdb::FSRandomAccessFile>* result,
                                        rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                    std::unique_ptr<rocksdb::FSWritableFile>* result,
                                    rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus ReopenWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                       std::unique_ptr<rocksdb::FSWritableFile>* result,
                                       rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus NewDirectory(const std::string& path, const rocksdb::IOOptions& options,
                                 std::unique_ptr<rocksdb::FSDirectory>* result,
                                 rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus DeleteFile(const std::string& path, const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus RenameFile(const std::string& from, const std::string& to,
                               const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override;
  // Takes no lock. The data directory is already locked, and a stopped instance must not keep the
  // next one from opening.
  rocksdb::IOStatus LockFile(const std::string& path, const rocksdb::IOOptions& options,
                             rocksdb::FileLock** lock, rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus UnlockFile(rocksdb::FileLock* lock, const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override;

 private:
  class ReadableFile;
  class WritableFile;
  class Directory;

  // Runs `change` unless writing has stopped, and stops writing if it fails. Returns whether the
  // change to `path` was made.
  bool Change(const Path& path, const std::function<absl::Status(Disk&)>& change);
  rocksdb::IOStatus Answer(bool changed) const;
  void NoteLogWrite(const Path& log, uint64_t offset);

  const std::shared_ptr<StoreDisk> store_;
  mutable absl::Mutex mutex_;
  absl::Status cause_ ABSL_GUARDED_BY(mutex_);
  // A write-ahead log, and the offset at which its unacknowledged bytes begin.
  std::optional<std::pair<Path, uint64_t>> unacknowledged_ ABSL_GUARDED_BY(mutex_);
  int changes_under_way_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::server
