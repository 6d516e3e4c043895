#pragma once

#include <thread>

#include "absl/synchronization/notification.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Releases one commit's worth of the pages that deletions have left in the trash. Returns whether
// there were any.
absl::StatusOr<bool> ReapOnce(Metadata& metadata);

// Runs a background thread that empties the trash and deletes the orphans that no mount needs.
class Reaper {
 public:
  explicit Reaper(Metadata& metadata);
  ~Reaper() { stop_.Notify(); }

 private:
  absl::Notification stop_;
  std::jthread thread_;
};

}  // namespace evenfs::server
