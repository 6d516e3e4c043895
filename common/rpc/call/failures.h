// Classifies and explains the failures of calls.
#pragma once

#include "common/base/status.h"
#include "common/rpc/address.h"
#include "common/rpc/call/address_rotation.h"

namespace grpc {
class Status;
}

namespace evenfs::rpc {

// Converts the outcome of a call to `address`. A failure to reach it names the address.
absl::Status ExplainOutcome(const grpc::Status& status, const Address& address);

// Whether a call failed because no response came, and not because the peer returned an error.
bool IsUnreachable(const absl::Status& status);
// Whether the peer has closed the connection, as a TLS server does to a caller without a token.
bool WasHungUpOn(const absl::Status& failure);

// Adds the remedy to a failure to reach the metadata server.
absl::Status AdviseIfUnreachable(const absl::Status& status);

// Chooses which of two failures to reach a server to report. It prefers the answer of a standby
// server, which says more about the cause than a refused connection does.
absl::Status MoreInformative(const absl::Status& earlier, const absl::Status& later);

// Classifies a failure to use a peer, for AddressRotation::NoteFailure.
AddressRotation::Failure ClassifyFailure(const absl::Status& failure);

}  // namespace evenfs::rpc
