#include "server/sessions/renewal_notifier.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kLongestWait = absl::Seconds(5);

}  // namespace

void Doorbell::Ring(const std::string& mount) {
  const absl::MutexLock lock(&mutex_);
  ++rings_[mount];
}

uint64_t Doorbell::Await(const std::string& mount, uint64_t heard) {
  const absl::MutexLock lock(&mutex_);
  rings_.try_emplace(mount);
  const auto rung = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return closed_ || rings_.at(mount) != heard;
  };
  mutex_.AwaitWithTimeout(absl::Condition(&rung), kLongestWait);
  return rings_.at(mount);
}

void Doorbell::Close() {
  const absl::MutexLock lock(&mutex_);
  closed_ = true;
}

}  // namespace evenfs::server
