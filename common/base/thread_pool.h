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

// Starts a thread, or fails with Unavailable if the system cannot create one. Use it once the
// process is serving, when a shortage of threads must not crash it.
absl::StatusOr<std::jthread> StartThread(std::function<void()> work);

// Runs tasks on a fixed number of worker threads. The queue has no limit, so callers must bound
// what they submit. Thread-safe.
class ThreadPool {
 public:
  ThreadPool(const std::string& name, size_t threads);
  // Runs the tasks that are still queued, then joins the threads.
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

// Runs tasks on a pool and waits for them together. It must not be used from that pool's threads.
class TaskGroup {
 public:
  explicit TaskGroup(ThreadPool& pool) : pool_(pool) {}
  ~TaskGroup();

  // Submits `task`. First blocks while the group has more than two unfinished tasks for each thread
  // of the pool, which bounds the memory that tasks hold.
  void Run(std::function<absl::Status()> task);

  // Waits for all the tasks to finish, and returns the first failure, if any.
  absl::Status Wait();

 private:
  void AwaitAtMost(size_t tasks) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  ThreadPool& pool_;
  absl::Mutex mutex_;
  size_t unfinished_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status status_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
