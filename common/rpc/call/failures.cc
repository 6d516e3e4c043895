#include "common/rpc/call/failures.h"

#include "absl/strings/match.h"
#include "common/rpc/call/dialling.h"
#include "common/rpc/method.h"
#include "common/rpc/settings.h"
#include "common/rpc/tls.h"

namespace evenfs::rpc {

// gRPC has no status code for a closed or reset connection, so this goes by the message.
bool WasHungUpOn(const absl::Status& failure) {
  return absl::StrContains(failure.message(), "closed") ||
         absl::StrContains(failure.message(), "reset");
}

bool IsUnreachable(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status);
}

absl::Status AdviseIfUnreachable(const absl::Status& status) {
  if (!IsUnreachable(status) || IsNotLeading(status)) return status;
  // A TLS server hangs up on a caller that does not use TLS.
  if (WasHungUpOn(status) && !absl::StrContains(status.message(), "unix:")) {
    return Error(status.code(),
                 "{}; unless the server runs with --insecure, leave that out, and give a token "
                 "with --token-file FILE or EVENFS_TOKEN",
                 Message(status));
  }
  return Error(
      status.code(),
      "{}; check the address, and that 'evenfs serve meta' or 'evenfs up' is running there",
      Message(status));
}

absl::Status MoreInformative(const absl::Status& earlier, const absl::Status& later) {
  return IsNotLeading(earlier) && !IsNotLeading(later) ? earlier : later;
}

AddressRotation::Failure ClassifyFailure(const absl::Status& failure) {
  const auto says = [&](const char* text) { return absl::StrContains(failure.message(), text); };
  if (IsNotLeading(failure)) return AddressRotation::Failure::kTurnedAway;
  if (says("keepalive")) return AddressRotation::Failure::kFellSilent;
  // A peer that is stopping ends calls in any of these ways, and may be back in a moment.
  const bool prompt = WasHungUpOn(failure) || says("refused") || says("Cancelling") ||
                      says("CANCELLED") || says("GOAWAY") || says("RST_STREAM") ||
                      says("Broken pipe");
  return prompt ? AddressRotation::Failure::kTurnedAway : AddressRotation::Failure::kUnreachable;
}

absl::Status ExplainOutcome(const grpc::Status& status, const Address& address) {
  const bool unreachable = status.error_code() == grpc::StatusCode::UNAVAILABLE ||
                           status.error_code() == grpc::StatusCode::CANCELLED;
  if (status.error_code() == grpc::StatusCode::DEADLINE_EXCEEDED) {
    return Error(Code::kDeadlineExceeded, "{} did not answer in time", address.ToString());
  }
  if (status.error_code() == grpc::StatusCode::UNIMPLEMENTED) {
    return Error(Code::kUnimplemented,
                 "{} is another kind of service, or an older evenfs; check the address",
                 address.ToString());
  }
  if (!unreachable) return FromGrpc(status);
  const std::string& message = status.error_message();
  if (IsNotLeading(FromGrpc(status)))
    return Error(Code::kUnavailable, "{} {}", address.ToString(), message);
  if (const std::optional<std::string> reason = TlsFailureIn(message)) {
    return Error(Code::kUnauthenticated, "cannot use {}: {}", address.ToString(), *reason);
  }
  return Error(Code::kUnavailable, "cannot reach {} ({})", address.ToString(),
               InnermostReason(message));
}

}  // namespace evenfs::rpc
