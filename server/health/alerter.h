#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "server/health/monitor.h"

namespace evenfs::server {

// Logs it when the volume's health changes or its space runs low, and runs the operator's command,
// if there is one. A volume that is healthy from the start causes no alert.
class Alerter {
 public:
  Alerter(Monitor& monitor, std::string command)
      : monitor_(monitor), command_(std::move(command)), thread_([this] { Watch(); }) {}
  ~Alerter() { stop_.Notify(); }

 private:
  void Watch();
  absl::Status Raise(const pb::GetStatusResponse& status);

  Monitor& monitor_;
  const std::string command_;
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
