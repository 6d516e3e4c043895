#include "common/rpc/call/failures.h"

#include "absl/strings/match.h"
#include "common/rpc/method.h"

namespace evenfs::rpc {
namespace {

// gRPC gives these causes no codes of their own.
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
  // That is how TLS answers a caller without it.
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

absl::Status MoreTelling(const absl::Status& earlier, const absl::Status& later) {
  return IsNotLeading(earlier) && !IsNotLeading(later) ? earlier : later;
}

Rotation::Failure KindOf(const absl::Status& failure) {
  const auto says = [&](const char* text) { return absl::StrContains(failure.message(), text); };
  if (IsNotLeading(failure)) return Rotation::Failure::kTurnedAway;
  if (says("keepalive")) return Rotation::Failure::kFellSilent;
  const bool prompt = WasHungUpOn(failure) || says("refused") || says("Cancelling");
  return prompt ? Rotation::Failure::kTurnedAway : Rotation::Failure::kUnreachable;
}

}  // namespace evenfs::rpc
