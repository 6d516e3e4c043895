#include "common/rpc/call/address_rotation.h"

#include <algorithm>

namespace evenfs::rpc {

void AddressRotation::NoteAnswer() {
  if (silent_ != current_) silent_.reset();
}

void AddressRotation::NoteFailure(Failure failure, absl::Time now) {
  if (failure != Failure::kTurnedAway) skipped_until_[current_] = now + absl::Seconds(3);
  if (failure == Failure::kFellSilent) {
    timeout_ = std::min(2 * timeout(), absl::Seconds(20));
    silent_ = current_;
  }
  const size_t count = skipped_until_.size();
  size_t step = 1;
  while (step <= count && skipped_until_[(current_ + step) % count] > now) ++step;
  current_ = (current_ + step) % count;
}

}  // namespace evenfs::rpc
