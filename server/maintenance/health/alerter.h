#pragma once

#include <memory>
#include <thread>

#include "absl/synchronization/notification.h"
#include "common/base/thread_pool.h"
#include "server/maintenance/health/monitor.h"

namespace evenfs::server {

// Logs it when the volume's health changes or its space runs low, and runs the operator's command,
// if there is one. A volume that is healthy from the start causes no alert.
class Alerter {
 public:
  Alerter(Monitor& monitor, std::string command)
      : monitor_(monitor), command_(std::move(command)), thread_([this] { Watch(); }) {}
  ~Alerter() { stop_.Notify(); }

 private:
  struct Survey;

  void Watch();
  // Does not wait for a metadata disk that hangs.
  absl::Status Look(pb::GetStatusResponse& status);
  absl::Status Raise(const pb::GetStatusResponse& status);

  Monitor& monitor_;
  const std::string command_;
  ThreadPool surveyor_{"surveyor", 1};
  std::shared_ptr<Survey> survey_;  // The one under way, for the watching thread alone.
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
