#pragma once

#include <rocksdb/file_system.h>

#include <optional>

#include "server/store/rocks/store_disk.h"

namespace evenfs::server {

// The file system that one instance of RocksDB sees. At the first write that fails it stops, as if
// the power had been cut: nothing more reaches the disk, which therefore holds a state that RocksDB
// can recover from. Reads go on. Thread-safe.
//
// RocksDB, as Debian builds it, aborts if it uses a file again after a write to that has failed,
// and it does so even to close it. So it is never told of such a failure. Whoever has it write must
// ask `failure` afterwards.
class FailStopFiles final : public rocksdb::FileSystemWrapper {
 public:
  explicit FailStopFiles(std::shared_ptr<StoreDisk> store)
      : FileSystemWrapper(Default()), store_(std::move(store)) {}

  // Why it has stopped, or OK.
  absl::Status failure() const;
  void Stop(const absl::Status& why);
  // Whether it has stopped, and no write is still under way. Another instance may then be opened.
  bool IsQuiet() const;

  // All that has been written to the log so far is to stay.
  void Acknowledge();
  // Cuts off what was written to the log after that. A commit that was reported to have failed
  // could otherwise turn up at the next opening. It must be quiet.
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
  // The data directory is locked already, and a stopped instance must not keep the next one out.
  rocksdb::IOStatus LockFile(const std::string& path, const rocksdb::IOOptions& options,
                             rocksdb::FileLock** lock, rocksdb::IODebugContext* debug) override;
  rocksdb::IOStatus UnlockFile(rocksdb::FileLock* lock, const rocksdb::IOOptions& options,
                               rocksdb::IODebugContext* debug) override;

 private:
  class ReadableFile;
  class WritableFile;
  class Directory;

  // Does nothing once it has stopped. Says whether the change to `path` was made.
  bool Change(const Path& path, const std::function<absl::Status(Disk&)>& change);
  rocksdb::IOStatus Answer(bool changed) const;
  void NoteLogWrite(const Path& log, uint64_t offset);

  const std::shared_ptr<StoreDisk> store_;
  mutable absl::Mutex mutex_;
  absl::Status cause_ ABSL_GUARDED_BY(mutex_);
  // A log, and the offset at which its unacknowledged bytes begin.
  std::optional<std::pair<Path, uint64_t>> unacknowledged_ ABSL_GUARDED_BY(mutex_);
  int changes_under_way_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::server
