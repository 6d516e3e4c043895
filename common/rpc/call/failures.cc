#include "common/rpc/call/failures.h"

#include "absl/strings/match.h"
#include "common/rpc/method.h"

namespace evenfs::rpc {
namespace {

// gRPC has no status code for a closed or reset connection, so this goes by the message.
bool WasHungUpOn(const absl::Status& failure) {
  return absl::StrContains(failure.message(), "closed") ||
         absl::StrContains(failure.message(), "reset");
}

}  // namespace

bool IsUnreachable(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status);
}

absl::Status AdviseIfUnreachable(const absl::Status& status) {
  if (!IsUnreachable(status) || IsNotLeading(status)) return status;
  // A TLS server hangs up on a caller that does not use TLS.
  if (WasHungUpOn(status)) {
    return Error(status.code(),
                 "{}; unless the server runs with --insecure, leave that out, and give a token "
                 "with --token-file FILE or EVENFS_TOKEN",
                 Message(status));
  }
  return Error(status.code(),
               "{}; check the address, and that 'evenfs serve meta' is running there",
               Message(status));
}

absl::Status MoreInformative(const absl::Status& earlier, const absl::Status& later) {
  return IsNotLeading(earlier) && !IsNotLeading(later) ? earlier : later;
}

AddressRotation::Failure ClassifyFailure(const absl::Status& failure) {
  const auto says = [&](const char* text) { return absl::StrContains(failure.message(), text); };
  if (IsNotLeading(failure)) return AddressRotation::Failure::kTurnedAway;
  if (says("keepalive")) return AddressRotation::Failure::kFellSilent;
  const bool prompt = WasHungUpOn(failure) || says("refused") || says("Cancelling");
  return prompt ? AddressRotation::Failure::kTurnedAway : AddressRotation::Failure::kUnreachable;
}

}  // namespace evenfs::rpc
