#include "common/base/thread_pool.h"

#include <sys/prctl.h>

#include <system_error>

#include "common/base/deadline.h"
#include "common/base/status.h"

namespace evenfs {

void NameThread(const std::string& name) { prctl(PR_SET_NAME, name.c_str()); }

absl::StatusOr<std::jthread> StartThread(std::function<void()> work) {
  try {
    return std::jthread(std::move(work));
  } catch (const std::system_error& error) {
    return SystemError(error.code().value(), "cannot start a thread");
  }
}

ThreadPool::ThreadPool(const std::string& name, size_t threads) {
  for (size_t i = 0; i < threads; ++i) {
    threads_.emplace_back([this, name] {
      NameThread(name);
      Work();
    });
  }
}

ThreadPool::~ThreadPool() {
  const absl::MutexLock lock(&mutex_);
  stopping_ = true;
  changed_.SignalAll();
}

void ThreadPool::Submit(std::function<void()> task) {
  {
    const absl::MutexLock lock(&mutex_);
    tasks_.push_back(std::move(task));
  }
  changed_.Signal();
}

void ThreadPool::Work() {
  while (true) {
    std::function<void()> task;
    {
      const absl::MutexLock lock(&mutex_);
      while (tasks_.empty() && !stopping_) changed_.Wait(&mutex_);
      if (tasks_.empty()) return;
      task = std::move(tasks_.front());
      tasks_.pop_front();
    }
    task();
  }
}

TaskGroup::~TaskGroup() {
  const absl::MutexLock lock(&mutex_);
  AwaitAtMost(0);
}

void TaskGroup::Run(std::function<absl::Status()> task) {
  {
    const absl::MutexLock lock(&mutex_);
    AwaitAtMost(2 * pool_.size());
    ++unfinished_;
  }
  pool_.Submit([this, task = std::move(task)] {
    const absl::Status status = task();
    const absl::MutexLock lock(&mutex_);
    status_.Update(status);
    --unfinished_;
  });
}

absl::Status TaskGroup::Wait() {
  const absl::MutexLock lock(&mutex_);
  AwaitAtMost(0);
  return status_;
}

void TaskGroup::AwaitAtMost(size_t tasks) {
  Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return unfinished_ <= tasks; });
}

}  // namespace evenfs
