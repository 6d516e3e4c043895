#pragma once

#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"

namespace evenfs::server {

// Lets the server ask a mount to renew its session at once. Each mount keeps a call waiting in
// Await, which returns when the mount is notified. Thread-safe.
class RenewalNotifier {
 public:
  void Notify(const std::string& mount);

  // Waits a few seconds for the mount's count of notifications to differ from `heard`, and returns
  // the count.
  uint64_t Await(const std::string& mount, uint64_t heard);

  // Makes all current and future calls of Await return at once.
  void Close();

 private:
  absl::Mutex mutex_;
  absl::flat_hash_map<std::string, uint64_t> notifications_ ABSL_GUARDED_BY(mutex_);
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace evenfs::server
