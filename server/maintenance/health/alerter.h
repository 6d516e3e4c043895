#pragma once

#include <memory>
#include <thread>

#include "absl/synchronization/notification.h"
#include "common/base/thread_pool.h"
#include "server/maintenance/health/monitor.h"

namespace evenfs::server {

// Raises an alert when the volume's health changes, its space runs low, or a backup becomes overdue
// or is made at last. An alert is logged, and runs the operator's command if there is one. A volume
// that is healthy from the start causes none.
class Alerter {
 public:
  Alerter(Monitor& monitor, std::string command)
      : monitor_(monitor), command_(std::move(command)), thread_([this] { Watch(); }) {}
  ~Alerter() { stop_.Notify(); }

 private:
  struct Survey;

  void Watch();
  // Fetches the status. The survey runs on another thread, so a hung metadata disk does not block
  // this.
  absl::Status Look(pb::GetStatusResponse& status);
  absl::Status Raise(const pb::GetStatusResponse& status);

  Monitor& monitor_;
  const std::string command_;
  ThreadPool surveyor_{"surveyor", 1};
  std::shared_ptr<Survey> survey_;  // The survey under way. Only `thread_` uses this pointer.
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
