#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>

#include "absl/synchronization/notification.h"
#include "common/base/status.h"
#include "common/base/thread_pool.h"

namespace evenfs {

// How many detached tasks have not ended. While any has not, the process must exit without
// running the destructors of static objects, which that task might still use.
inline std::atomic<int> unfinished_detached_tasks = 0;

// Work on a disk that may hang. A system call cannot be cancelled, so the work runs on a thread of
// its own, which the caller can leave behind. It must own everything that it uses. Its result is
// destroyed once the work has ended and this is gone.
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

  // Null if the work has not ended within `timeout`.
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
