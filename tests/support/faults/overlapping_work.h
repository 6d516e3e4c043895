#pragma once

#include <atomic>
#include <map>
#include <set>
#include <thread>

#include "absl/synchronization/mutex.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

namespace evenfs::test {

// Does random work on several mounts at once, in the same directories and often on the same file
// names. No step removes the last link of a file that FindMissing expects to survive. Any step may
// fail.
class OverlappingWork {
 public:
  // `areas` are directories that each of the mounts has.
  OverlappingWork(const std::vector<Path>& mounts, std::vector<std::string> areas, uint64_t stream);
  ~OverlappingWork() { Stop(); }

  void Stop();
  // Returns the number of steps taken by the mount that has taken the fewest.
  uint64_t fewest_steps() const;

  // Returns the closed files and appended lines that should have survived, but are nowhere in the
  // tree under `root`.
  std::vector<std::string> FindMissing(const Path& root) const;
  // Returns the content that was read but had never been written.
  std::vector<std::string> wrong_reads() const;
  // How often a read of a file that had already been closed returned only part of its content.
  uint64_t partial_reads() const { return partial_reads_; }

 private:
  class Worker;

  const std::vector<std::string> areas_;
  std::atomic<bool> stopping_ = false;
  std::vector<std::atomic<uint64_t>> steps_;
  std::atomic<uint64_t> partial_reads_ = 0;
  mutable absl::Mutex mutex_;
  // Each file's content starts with a unique line, by which the next three members identify it.
  std::map<std::string, std::string> written_ ABSL_GUARDED_BY(mutex_);
  std::set<std::string> closed_ ABSL_GUARDED_BY(mutex_);
  std::set<std::string> promised_ ABSL_GUARDED_BY(mutex_);
  std::set<std::string> lines_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::string> wrong_reads_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::jthread> threads_;
};

}  // namespace evenfs::test
