#pragma once

#include <atomic>
#include <functional>
#include <thread>

#include "absl/synchronization/notification.h"
#include "common/io/watched_disk.h"
#include "proto/registry.pb.h"

namespace evenfs {

// Proves, from a thread of its own, that a disk works: it writes a small file, syncs it, and reads
// it back. It does so after any error, every few seconds while the disk is in use, and once a day
// otherwise, so that an idle drive can sleep. Thread-safe.
class DiskChecker {
 public:
  struct Options {
    Path probe_file;
    // Must stay readable. It shows that this is still the same disk, also when that is full.
    Path known_file;
    // Runs on the checker's thread about twice a second, and is told whether a probe has just
    // passed. It is for disk work that must not hold any other thread up.
    std::function<void(DiskChecker&, bool probed)> chores;
  };

  // The disk has been probed on return.
  DiskChecker(WatchedDisk& disk, Options options);
  ~DiskChecker() { stop_.Notify(); }

  // It never waits for the disk. Without a kind, all is well.
  pb::Fault fault() const;

  // Whether the last probe found no room. A disk can be out of inodes or quota while it shows free
  // bytes.
  bool is_full() const { return is_full_; }

  // For the outcome of storing something real. A disk may pass the probe and fail all of those.
  void NoteWrite(const absl::Status& outcome);

 private:
  void Tick();
  absl::Status Probe();
  void NoteProbe(const absl::Status& outcome);
  void Condemn(std::string message, absl::Duration least) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  WatchedDisk& disk_;
  const Options options_;
  std::atomic<bool> is_full_ = false;
  // For the thread alone.
  WatchedDisk::Counts probed_counts_;
  absl::Time probed_ = absl::InfinitePast();
  int failed_probes_ = 0;
  int shortages_ = 0;

  mutable absl::Mutex mutex_;
  std::string errors_ ABSL_GUARDED_BY(mutex_);
  absl::Time condemned_until_ ABSL_GUARDED_BY(mutex_);
  std::string shortage_ ABSL_GUARDED_BY(mutex_);
  int failed_writes_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Duration write_penalty_ ABSL_GUARDED_BY(mutex_);

  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs
