#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>

#include "absl/synchronization/notification.h"
#include "common/base/status.h"
#include "common/base/thread_pool.h"

namespace evenfs {

// The number of detached tasks that are still running. While it is not zero, the process must exit
// without running the destructors of static objects, because a task might still use them.
inline std::atomic<int> unfinished_detached_tasks = 0;

// Runs work on a disk that may hang. A system call cannot be cancelled, so the work gets a thread
// of its own, which the caller can abandon. The work must therefore own everything that it uses.
// Its result is destroyed once the work has ended and the DetachedTask has been destroyed. If no
// thread can be started, the constructor runs the work itself.
template <typename Result>
class DetachedTask {
 public:
  explicit DetachedTask(std::function<Result()> work) : state_(std::make_shared<State>()) {
    state_->work = std::move(work);
    ++unfinished_detached_tasks;
    absl::StatusOr<std::jthread> thread =
        StartThread([state = state_]() mutable { Run(std::move(state)); });
    LogIfError(thread.status(), "waiting for a disk without a time limit");
    thread.ok() ? thread->detach() : Run(state_);
  }

  // Returns the result, or null if the work has not ended within `timeout`.
  Result* Await(absl::Duration timeout) const {
    return state_->ended.WaitForNotificationWithTimeout(timeout) ? &*state_->result : nullptr;
  }

 private:
  struct State {
    std::function<Result()> work;
    std::optional<Result> result;
    absl::Notification ended;
  };

  static void Run(std::shared_ptr<State> state) {
    state->result = std::exchange(state->work, nullptr)();
    state->ended.Notify();
    state.reset();
    --unfinished_detached_tasks;
  }

  std::shared_ptr<State> state_;
};

}  // namespace evenfs
