#pragma once

#include <list>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/io/disk.h"

namespace evenfs {

// Long enough for a sleeping drive to spin up, or for a busy one to sync.
inline constexpr absl::Duration kDefaultDiskTimeout = absl::Seconds(20);
// For --disk-timeout.
absl::StatusOr<absl::Duration> ParseDiskTimeout(std::string_view text);

// Whether the disk itself has failed, as opposed to being full or lacking a file, or the process
// being short of something.
inline bool IsDiskError(const absl::Status& status) {
  return absl::IsInternal(status) || absl::IsPermissionDenied(status);
}

// Passes everything on to another disk, and notes how that behaves. While an operation is overdue,
// new ones fail with Unavailable, so that a hung disk does not take one thread after another.
// It must outlive its files.
class WatchedDisk final : public Disk {
 public:
  // Neither counts Space, which does not reach the drive.
  struct Counts {
    uint64_t operations = 0;
    uint64_t errors = 0;
  };

  WatchedDisk(Disk& disk, absl::Duration timeout) : disk_(disk), timeout_(timeout) {}

  // These three never wait for the disk.
  Counts counts() const;
  // Of the operations that are under way.
  absl::Duration longest_wait() const;
  // Fails with Unavailable while that is past the timeout.
  absl::Status CheckNotHung() const;

  // For work that reaches the disk in another way. It is always run, and is only watched for a
  // hang.
  void Time(absl::FunctionRef<void()> work);

  absl::StatusOr<std::unique_ptr<File>> Create(const Path& path) override;
  absl::StatusOr<std::unique_ptr<File>> Open(const Path& path) override;
  absl::Status Rename(const Path& from, const Path& to) override;
  absl::Status Remove(const Path& path) override;
  absl::Status MakeDirectory(const Path& path) override;
  absl::Status SyncDirectory(const Path& path) override;
  absl::StatusOr<std::vector<Entry>> List(const Path& directory) override;
  absl::StatusOr<DiskSpace> Space(const Path& path) override;
  absl::Status Allocate(const Path& path, uint64_t bytes) override;

 private:
  class WatchedFile;

  template <typename Operation>
  auto Watch(const Operation& operation, bool counted = true) -> decltype(operation());
  absl::StatusOr<std::unique_ptr<File>> Wrap(absl::StatusOr<std::unique_ptr<File>> file);

  Disk& disk_;
  const absl::Duration timeout_;
  mutable absl::Mutex mutex_;
  std::list<absl::Time> starts_ ABSL_GUARDED_BY(mutex_);  // The oldest first.
  Counts counts_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
