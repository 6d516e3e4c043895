#pragma once

#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"

namespace evenfs::server {

// How the server asks a mount to renew its session now: the mount keeps a call waiting here.
// Thread-safe.
class Doorbell {
 public:
  void Ring(const std::string& mount);

  // How often it has rung for the mount. Waits a moment for that to differ from `heard`.
  uint64_t Await(const std::string& mount, uint64_t heard);

  // Ends all waits, now and later.
  void Close();

 private:
  absl::Mutex mutex_;
  absl::flat_hash_map<std::string, uint64_t> rings_ ABSL_GUARDED_BY(mutex_);
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace evenfs::server
