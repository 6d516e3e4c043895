#pragma once

#include <string>
#include <thread>

#include "absl/container/flat_hash_set.h"
#include "absl/synchronization/mutex.h"
#include "absl/synchronization/notification.h"
#include "backup/observer.h"
#include "common/base/clock.h"
#include "tools/cli/command.h"
#include "tools/cli/progress_bar.h"
#include "tools/report/json.h"

namespace evenfs::tools {

// Shows the progress and the problems of a backup or a restore on standard error. The stop signals
// must be blocked, and then cancel the run.
class RunReporter {
 public:
  explicit RunReporter(std::string label);
  ~RunReporter() { Stop(); }

  backup::Observer& observer() { return observer_; }
  // Ends the display of progress.
  void Stop();

  absl::Duration elapsed() const { return MonotonicNow() - start_; }
  uint64_t problem_count() const;
  // Adds the fields that both verbs have: the time taken, and the problems.
  void AddTo(Json& json) const;
  ExitCode exit_code() const {
    return problem_count() == 0 ? ExitCode::kDone : ExitCode::kDegraded;
  }

 private:
  void Print(const std::string& line) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Redraw();

  const absl::Time start_ = MonotonicNow();
  backup::Observer observer_;
  mutable absl::Mutex mutex_;
  const ProgressBar bar_;
  Json problems_ ABSL_GUARDED_BY(mutex_) = Json::array();
  // The hashes of the paths that have problems. A path that is tried again is named only once.
  absl::flat_hash_set<size_t> named_ ABSL_GUARDED_BY(mutex_);
  absl::Notification stopped_;
  std::jthread drawer_;
};

}  // namespace evenfs::tools
