#include "common/io/watched_disk.h"

#include "common/base/clock.h"
#include "common/base/status.h"
#include "common/text/quantities.h"

namespace evenfs {
namespace {

absl::Status OutcomeOf(const absl::Status& status) { return status; }
template <typename T>
absl::Status OutcomeOf(const absl::StatusOr<T>& result) {
  return result.status();
}

}  // namespace

absl::StatusOr<absl::Duration> ParseDiskTimeout(std::string_view text) {
  ASSIGN_OR_RETURN(const absl::Duration timeout, ParseDuration(text));
  if (timeout >= absl::Seconds(1) && timeout <= absl::Hours(1)) return timeout;
  return absl::InvalidArgumentError("it takes a time from 1s to 1h, like 60s");
}

void WatchedDisk::Time(absl::FunctionRef<void()> work) {
  absl::ReleasableMutexLock beginning(&mutex_);
  const auto start = starts_.insert(starts_.end(), MonotonicNow());
  beginning.Release();
  work();
  const absl::MutexLock ending(&mutex_);
  starts_.erase(start);
}

template <typename Operation>
auto WatchedDisk::Watch(const Operation& operation, bool counted) -> decltype(operation()) {
  RETURN_IF_ERROR(CheckNotHung());
  decltype(operation()) result;
  Time([&] { result = operation(); });
  const absl::MutexLock lock(&mutex_);
  if (counted) ++counts_.operations;
  if (counted && IsDiskError(OutcomeOf(result))) ++counts_.errors;
  return result;
}

class WatchedDisk::WatchedFile final : public File {
 public:
  WatchedFile(WatchedDisk& disk, std::unique_ptr<File> file)
      : disk_(disk), file_(std::move(file)) {}

  absl::Status Read(uint64_t offset, std::span<char> out) const override {
    return disk_.Watch([&] { return file_->Read(offset, out); });
  }
  absl::Status Write(uint64_t offset, std::initializer_list<std::string_view> pieces) override {
    return disk_.Watch([&] { return file_->Write(offset, pieces); });
  }
  absl::Status Sync() override {
    return disk_.Watch([&] { return file_->Sync(); });
  }
  absl::StatusOr<uint64_t> Size() const override {
    return disk_.Watch([&] { return file_->Size(); });
  }
  void DropCache() const override { file_->DropCache(); }

 private:
  WatchedDisk& disk_;
  const std::unique_ptr<File> file_;
};

WatchedDisk::Counts WatchedDisk::counts() const {
  const absl::MutexLock lock(&mutex_);
  return counts_;
}

absl::Duration WatchedDisk::longest_wait() const {
  const absl::MutexLock lock(&mutex_);
  return starts_.empty() ? absl::ZeroDuration() : MonotonicNow() - starts_.front();
}

absl::Status WatchedDisk::CheckNotHung() const {
  if (longest_wait() < timeout_) return absl::OkStatus();
  return Error(Code::kUnavailable, "its disk has not answered for over {}",
               HumanDuration(timeout_));
}

absl::StatusOr<std::unique_ptr<File>> WatchedDisk::Wrap(
    absl::StatusOr<std::unique_ptr<File>> file) {
  RETURN_IF_ERROR(file.status());
  return std::make_unique<WatchedFile>(*this, *std::move(file));
}

absl::StatusOr<std::unique_ptr<File>> WatchedDisk::Create(const Path& path) {
  return Wrap(Watch([&] { return disk_.Create(path); }));
}

absl::StatusOr<std::unique_ptr<File>> WatchedDisk::Open(const Path& path) {
  return Wrap(Watch([&] { return disk_.Open(path); }));
}

absl::Status WatchedDisk::Rename(const Path& from, const Path& to) {
  return Watch([&] { return disk_.Rename(from, to); });
}

absl::Status WatchedDisk::Remove(const Path& path) {
  return Watch([&] { return disk_.Remove(path); });
}

absl::Status WatchedDisk::MakeDirectory(const Path& path) {
  return Watch([&] { return disk_.MakeDirectory(path); });
}

absl::Status WatchedDisk::SyncDirectory(const Path& path) {
  return Watch([&] { return disk_.SyncDirectory(path); });
}

// A listing does one operation for each entry and may legitimately take long, so it is not timed.
// Other operations will show whether the disk hangs meanwhile.
absl::StatusOr<std::vector<Disk::Entry>> WatchedDisk::List(const Path& directory) {
  RETURN_IF_ERROR(Watch([] { return absl::OkStatus(); }));
  auto entries = disk_.List(directory);
  return Watch([&] { return std::move(entries); });
}

absl::StatusOr<DiskSpace> WatchedDisk::Space(const Path& path) {
  return Watch([&] { return disk_.Space(path); }, /*counted=*/false);
}

absl::Status WatchedDisk::Allocate(const Path& path, uint64_t bytes) {
  return Watch([&] { return disk_.Allocate(path, bytes); });
}

}  // namespace evenfs
