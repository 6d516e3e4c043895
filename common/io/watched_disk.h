#pragma once

#include <list>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "common/io/disk.h"

namespace evenfs {

// Long enough for a sleeping drive to spin up, or for a busy one to sync.
inline constexpr absl::Duration kDefaultDiskTimeout = absl::Seconds(20);
// Parses the value of --disk-timeout, which must be between a second and an hour.
absl::StatusOr<absl::Duration> ParseDiskTimeout(std::string_view text);

// Returns true if `status` means that the disk itself has failed. A full disk, a missing file and a
// shortage of process resources do not count.
inline bool IsDiskError(const absl::Status& status) {
  return absl::IsInternal(status) || absl::IsPermissionDenied(status);
}

// Forwards every operation to another Disk, counts errors, and detects hangs. While an operation
// has been running for longer than the timeout, new ones fail with Unavailable, so that a hung disk
// does not block one thread after another. A WatchedDisk must outlive the files that it opens.
class WatchedDisk final : public Disk {
 public:
  // Calls of Space are not counted, because they do not reach the drive.
  struct Counts {
    uint64_t operations = 0;
    uint64_t errors = 0;
  };

  WatchedDisk(Disk& disk, absl::Duration timeout) : disk_(disk), timeout_(timeout) {}

  // counts, longest_wait and CheckNotHung never wait for the disk.
  Counts counts() const;
  // Returns how long the oldest unfinished operation has been running, or zero if there is none.
  absl::Duration longest_wait() const;
  // Fails with Unavailable while longest_wait() is past the timeout.
  absl::Status CheckNotHung() const;

  // Runs `work`, which accesses the disk without going through this class, and watches it for a
  // hang. The work runs even if the disk is hung, and is not included in counts().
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
