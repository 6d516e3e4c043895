#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Releases one commit's worth of the pages that deletions left in the trash. Says whether there
// were any.
absl::StatusOr<bool> ReapOnce(Metadata& metadata);

// Does so in the background, until destroyed.
class Reaper {
 public:
  explicit Reaper(Metadata& metadata);
  ~Reaper() { stop_.Notify(); }

 private:
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
