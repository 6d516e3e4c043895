#include "server/sessions/renewal_notifier.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kMaxWait = absl::Seconds(5);

}  // namespace

void RenewalNotifier::Notify(const std::string& mount) {
  const absl::MutexLock lock(&mutex_);
  ++notifications_[mount];
}

uint64_t RenewalNotifier::Await(const std::string& mount, uint64_t heard) {
  const absl::MutexLock lock(&mutex_);
  notifications_.try_emplace(mount);
  const auto notified = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return closed_ || notifications_.at(mount) != heard;
  };
  mutex_.AwaitWithTimeout(absl::Condition(&notified), kMaxWait);
  return notifications_.at(mount);
}

void RenewalNotifier::Close() {
  const absl::MutexLock lock(&mutex_);
  closed_ = true;
}

}  // namespace evenfs::server
