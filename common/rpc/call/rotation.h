#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "absl/time/time.h"

namespace evenfs::rpc {

// Which of a service's addresses to try, and how long to bear with its silence. Not thread-safe.
class Rotation {
 public:
  enum class Failure : uint8_t {
    kTurnedAway,
    kUnreachable,
    kFellSilent,  // It stopped answering pings.
  };

  explicit Rotation(size_t addresses) : shunned_until_(addresses, absl::InfinitePast()) {}

  size_t current() const { return current_; }
  // For the answer to a ping. It is short, but grows for a peer that is only behind a slow link.
  absl::Duration patience() const { return silent_ == current_ ? patience_ : kShortestPatience; }

  void NoteAnswer();
  // Moves on. An address that did not answer is passed over for a moment, for each try of a frozen
  // one takes seconds.
  void NoteFailure(Failure failure, absl::Time now);

 private:
  static constexpr absl::Duration kShortestPatience = absl::Seconds(3);

  std::vector<absl::Time> shunned_until_;
  size_t current_ = 0;
  std::optional<size_t> silent_;  // The last to fall silent, unless another has answered since.
  absl::Duration patience_;
};

}  // namespace evenfs::rpc
