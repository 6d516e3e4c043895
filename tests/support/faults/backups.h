#pragma once

#include <map>
#include <string>
#include <thread>

#include "absl/synchronization/mutex.h"
#include "absl/synchronization/notification.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"

namespace evenfs::test {

// Copies one small file after another into a directory, each with an fsync, until it is stopped.
// A copy may fail, or wait for a fault to pass.
class Backups {
 public:
  explicit Backups(Path directory);
  ~Backups() { Stop(); }

  // Waits until that many more files have been synced.
  void AwaitMore(size_t files) const;
  // Stops copying, without waiting for a copy that is blocked.
  void Stop();

  // The names of the synced files that are missing from `directory`, or differ, or cannot be read.
  std::vector<std::string> Compare(const Path& directory) const;

 private:
  void Run();
  std::map<std::string, std::string> synced() const;

  Path directory_;
  TempDirectory scratch_;
  mutable absl::Mutex mutex_;
  std::map<std::string, std::string> digests_;
  absl::Notification stop_;
  // The destructor waits for this process, so by then the mount must be responsive or dead.
  std::unique_ptr<Process> copy_;
  std::jthread thread_;
};

}  // namespace evenfs::test
