#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "absl/time/time.h"

namespace evenfs::rpc {

// Chooses which of a service's addresses to try, and how long to wait for it to answer a ping. Not
// thread-safe.
class AddressRotation {
 public:
  enum class Failure : uint8_t {
    // The peer promptly refused or closed the connection, or is not the leader.
    kTurnedAway,
    kUnreachable,
    kFellSilent,  // The peer stopped answering pings.
  };

  explicit AddressRotation(size_t addresses) : skipped_until_(addresses, absl::InfinitePast()) {}

  size_t current() const { return current_; }
  // How long to wait for the answer to a ping. The timeout starts short, and doubles each time the
  // same peer falls silent, since that peer may only be behind a slow link.
  absl::Duration timeout() const { return silent_ == current_ ? timeout_ : kMinTimeout; }

  void NoteAnswer();
  // Moves on to the next address. An address that did not answer is skipped for a few seconds,
  // because each attempt to reach a frozen peer takes seconds.
  void NoteFailure(Failure failure, absl::Time now);

 private:
  static constexpr absl::Duration kMinTimeout = absl::Seconds(3);

  std::vector<absl::Time> skipped_until_;
  size_t current_ = 0;
  // The address that last fell silent, unless another address has answered since.
  std::optional<size_t> silent_;
  absl::Duration timeout_;
};

}  // namespace evenfs::rpc
