#pragma once

#include <deque>
#include <functional>
#include <string>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"

namespace evenfs {

// Names the calling thread, for `top` and profilers.
void NameThread(const std::string& name);

// For a thread that is started while the process serves. Fails with Unavailable if the system has
// none to spare.
absl::StatusOr<std::jthread> StartThread(std::function<void()> work);

// A fixed number of worker threads. Thread-safe. Callers bound what they submit.
class ThreadPool {
 public:
  ThreadPool(const std::string& name, size_t threads);
  // Runs what is queued, then joins.
  ~ThreadPool();

  void Submit(std::function<void()> task);
  size_t size() const { return threads_.size(); }

 private:
  void Work();

  absl::Mutex mutex_;
  absl::CondVar changed_;
  std::deque<std::function<void()>> tasks_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::jthread> threads_;
};

// Tasks on a pool that are waited for together. Not for use from that pool's own threads.
class TaskGroup {
 public:
  explicit TaskGroup(ThreadPool& pool) : pool_(pool) {}
  ~TaskGroup();

  // Blocks while the group has a few tasks for each thread, which bounds what they hold.
  void Run(std::function<absl::Status()> task);

  // The first failure, once all have finished.
  absl::Status Wait();

 private:
  void AwaitAtMost(size_t tasks) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  ThreadPool& pool_;
  absl::Mutex mutex_;
  size_t unfinished_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status status_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
