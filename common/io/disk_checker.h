#pragma once

#include <atomic>
#include <functional>
#include <thread>

#include "absl/synchronization/notification.h"
#include "common/io/watched_disk.h"
#include "proto/registry.pb.h"

namespace evenfs {

// Checks that a disk works by probing it from a background thread: it writes a small file, syncs
// it, and reads it back. It probes after any error, every few seconds while the disk is in use, and
// otherwise only once a day, so that an idle drive can sleep. Thread-safe.
class DiskChecker {
 public:
  struct Options {
    Path probe_file;
    // An existing file that each probe reads. It shows that this is still the same disk, even when
    // the disk is too full for the probe file.
    Path known_file;
    // Runs on the checker's thread about twice a second. `probed` is true if a probe has just
    // passed. Use it for disk work that must not block any other thread.
    std::function<void(DiskChecker&, bool probed)> background_work;
  };

  // Probes the disk before it returns.
  DiskChecker(WatchedDisk& disk, Options options);
  ~DiskChecker() { stop_.Notify(); }

  // Returns the current fault, whose kind is NONE if all is well. Never waits for the disk.
  pb::Fault fault() const;

  // Returns true if the last probe ran out of space. A disk can be out of inodes or quota while it
  // still shows free bytes.
  bool is_full() const { return is_full_; }

  // Records the outcome of a write of real data, since a disk may pass its probes and yet fail
  // every real write.
  void NoteWrite(const absl::Status& outcome);

 private:
  void Tick();
  absl::Status Probe();
  void NoteProbe(const absl::Status& outcome);
  void MarkFailing(std::string message, absl::Duration minimum)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  WatchedDisk& disk_;
  const Options options_;
  std::atomic<bool> is_full_ = false;
  // After construction, only the checker's thread uses these four.
  WatchedDisk::Counts probed_counts_;
  absl::Time last_probe_time_ = absl::InfinitePast();
  int failed_probes_ = 0;
  int shortage_ticks_ = 0;

  mutable absl::Mutex mutex_;
  std::string failure_message_ ABSL_GUARDED_BY(mutex_);
  absl::Time failing_until_ ABSL_GUARDED_BY(mutex_);
  std::string shortage_ ABSL_GUARDED_BY(mutex_);
  int failed_writes_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Duration write_penalty_ ABSL_GUARDED_BY(mutex_);

  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs
