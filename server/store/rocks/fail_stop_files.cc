#include "server/store/rocks/fail_stop_files.h"

#include "common/base/status.h"

namespace evenfs::server {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

// Times each read, so that a hung disk is noticed even while nothing is being written.
class FailStopFiles::ReadableFile final : public rocksdb::FSRandomAccessFileOwnerWrapper {
 public:
  ReadableFile(WatchedDisk& disk, std::unique_ptr<rocksdb::FSRandomAccessFile> file)
      : FSRandomAccessFileOwnerWrapper(std::move(file)), disk_(disk) {}

  IOStatus Read(uint64_t offset, size_t bytes, const IOOptions& options, rocksdb::Slice* result,
                char* scratch, IODebugContext* debug) const override {
    IOStatus status;
    disk_.Time([&] { status = target()->Read(offset, bytes, options, result, scratch, debug); });
    return status;
  }

  IOStatus MultiRead(rocksdb::FSReadRequest* requests, size_t count, const IOOptions& options,
                     IODebugContext* debug) override {
    IOStatus status;
    disk_.Time([&] { status = target()->MultiRead(requests, count, options, debug); });
    return status;
  }

  IOStatus Prefetch(uint64_t offset, size_t bytes, const IOOptions& options,
                    IODebugContext* debug) override {
    IOStatus status;
    disk_.Time([&] { status = target()->Prefetch(offset, bytes, options, debug); });
    return status;
  }

 private:
  WatchedDisk& disk_;
};

class FailStopFiles::WritableFile final : public rocksdb::FSWritableFile {
 public:
  WritableFile(FailStopFiles& files, Path path, std::unique_ptr<File> file)
      : files_(files), path_(std::move(path)), file_(std::move(file)) {}

  using FSWritableFile::Append;
  IOStatus Append(const rocksdb::Slice& data, const IOOptions& /*options*/,
                  IODebugContext* /*debug*/) override {
    files_.Change(path_, [&](Disk&) {
      if (path_.extension() == ".log") files_.NoteLogWrite(path_, size_);
      return file_->Write(size_, {data.ToStringView()});
    });
    size_ += data.size();
    return IOStatus::OK();
  }
  IOStatus Sync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    files_.Change(path_, [&](Disk&) { return file_->Sync(); });
    return IOStatus::OK();
  }
  IOStatus Flush(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
  IOStatus Close(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
  bool IsSyncThreadSafe() const override { return true; }
  uint64_t GetFileSize(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return size_;
  }

 private:
  FailStopFiles& files_;
  const Path path_;
  const std::unique_ptr<File> file_;
  uint64_t size_ = 0;
};

class FailStopFiles::Directory final : public rocksdb::FSDirectory {
 public:
  Directory(FailStopFiles& files, Path path) : files_(files), path_(std::move(path)) {}

  IOStatus Fsync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    files_.Change(path_, [&](Disk& disk) { return disk.SyncDirectory(path_); });
    return IOStatus::OK();
  }
  IOStatus Close(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }

 private:
  FailStopFiles& files_;
  const Path path_;
};

absl::Status FailStopFiles::failure() const {
  const absl::MutexLock lock(&mutex_);
  return cause_;
}

void FailStopFiles::Stop(const absl::Status& why) {
  const absl::MutexLock lock(&mutex_);
  cause_.Update(why);
}

bool FailStopFiles::IsQuiet() const {
  const absl::MutexLock lock(&mutex_);
  return !cause_.ok() && changes_under_way_ == 0;
}

void FailStopFiles::NoteLogWrite(const Path& log, uint64_t offset) {
  const absl::MutexLock lock(&mutex_);
  if (!unacknowledged_) unacknowledged_.emplace(log, offset);
}

void FailStopFiles::Acknowledge() {
  const absl::MutexLock lock(&mutex_);
  unacknowledged_.reset();
}

absl::Status FailStopFiles::DropUnacknowledged() {
  absl::ReleasableMutexLock lock(&mutex_);
  if (!unacknowledged_) return absl::OkStatus();
  const auto [log, offset] = *unacknowledged_;
  lock.Release();
  ASSIGN_OR_RETURN(const auto file, store_->disk().Open(log));
  ASSIGN_OR_RETURN(const uint64_t size, file->Size());
  if (size > offset) RETURN_IF_ERROR(store_->disk().Allocate(log, offset));
  RETURN_IF_ERROR(file->Sync());
  Acknowledge();
  return absl::OkStatus();
}

bool FailStopFiles::Change(const Path& path, const std::function<absl::Status(Disk&)>& change) {
  {
    const absl::MutexLock lock(&mutex_);
    if (!cause_.ok()) return false;
    ++changes_under_way_;
  }
  const absl::Status status = change(store_->disk());
  // A partly written table is useless, and on a full disk its space is needed.
  if (!status.ok() && path.extension() == ".sst") {
    const absl::Status removed = store_->disk().Remove(path);
    if (!absl::IsNotFound(removed)) LogIfError(removed, "leaving an unfinished table");
  }
  const absl::MutexLock lock(&mutex_);
  --changes_under_way_;
  cause_.Update(status);
  return status.ok();
}

IOStatus FailStopFiles::Answer(bool changed) const {
  return changed ? IOStatus::OK() : IOStatus::IOError(Message(failure()));
}

IOStatus FailStopFiles::NewRandomAccessFile(const std::string& path,
                                            const rocksdb::FileOptions& options,
                                            std::unique_ptr<rocksdb::FSRandomAccessFile>* result,
                                            IODebugContext* debug) {
  IOStatus status;
  store_->disk().Time(
      [&] { status = target()->NewRandomAccessFile(path, options, result, debug); });
  if (status.ok()) *result = std::make_unique<ReadableFile>(store_->disk(), std::move(*result));
  return status;
}

IOStatus FailStopFiles::NewWritableFile(const std::string& path,
                                        const rocksdb::FileOptions& /*options*/,
                                        std::unique_ptr<rocksdb::FSWritableFile>* result,
                                        IODebugContext* /*debug*/) {
  return Answer(Change(path, [&](Disk& disk) {
    ASSIGN_OR_RETURN(auto file, disk.Create(path));
    *result = std::make_unique<WritableFile>(*this, path, std::move(file));
    return absl::OkStatus();
  }));
}

// RocksDB reopens a file only to release preallocated space, and preallocation is turned off.
IOStatus FailStopFiles::ReopenWritableFile(const std::string& /*path*/,
                                           const rocksdb::FileOptions& /*options*/,
                                           std::unique_ptr<rocksdb::FSWritableFile>* /*result*/,
                                           IODebugContext* /*debug*/) {
  return IOStatus::NotSupported();
}

IOStatus FailStopFiles::NewDirectory(const std::string& path, const IOOptions& /*options*/,
                                     std::unique_ptr<rocksdb::FSDirectory>* result,
                                     IODebugContext* /*debug*/) {
  *result = std::make_unique<Directory>(*this, path);
  return IOStatus::OK();
}

IOStatus FailStopFiles::DeleteFile(const std::string& path, const IOOptions& /*options*/,
                                   IODebugContext* /*debug*/) {
  return Answer(Change(store_->directory(), [&](Disk& disk) {
    const absl::Status removed = disk.Remove(path);
    return absl::IsNotFound(removed) ? absl::OkStatus() : removed;
  }));
}

IOStatus FailStopFiles::RenameFile(const std::string& from, const std::string& to,
                                   const IOOptions& /*options*/, IODebugContext* /*debug*/) {
  return Answer(Change(store_->directory(), [&](Disk& disk) { return disk.Rename(from, to); }));
}

IOStatus FailStopFiles::LockFile(const std::string& /*path*/, const IOOptions& /*options*/,
                                 rocksdb::FileLock** lock, IODebugContext* /*debug*/) {
  *lock = nullptr;
  return IOStatus::OK();
}

IOStatus FailStopFiles::UnlockFile(rocksdb::FileLock* /*lock*/, const IOOptions& /*options*/,
                                   IODebugContext* /*debug*/) {
  return IOStatus::OK();
}

}  // namespace evenfs::server
