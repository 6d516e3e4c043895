#include "common/rpc/call/rotation.h"

#include <algorithm>

namespace evenfs::rpc {

void Rotation::NoteAnswer() {
  if (silent_ != current_) silent_.reset();
}

void Rotation::NoteFailure(Failure failure, absl::Time now) {
  if (failure != Failure::kTurnedAway) shunned_until_[current_] = now + absl::Seconds(3);
  if (failure == Failure::kFellSilent) {
    patience_ = std::min(2 * patience(), absl::Seconds(20));
    silent_ = current_;
  }
  const size_t count = shunned_until_.size();
  size_t step = 1;
  while (step <= count && shunned_until_[(current_ + step) % count] > now) ++step;
  current_ = (current_ + step) % count;
}

}  // namespace evenfs::rpc
