// What the failure of a call means.
#pragma once

#include "common/base/status.h"
#include "common/rpc/call/rotation.h"

namespace evenfs::rpc {

// Whether a call failed for want of an answer, and not because of one.
bool IsUnreachable(const absl::Status& status);

// Adds the remedy to a failure to reach the metadata server.
absl::Status AdviseIfUnreachable(const absl::Status& status);

// Of two failures to reach a server, the one to report. A server that stands by knows more of what
// is wrong than a refused connection tells.
absl::Status MoreTelling(const absl::Status& earlier, const absl::Status& later);

// For a peer that could not be used.
Rotation::Failure KindOf(const absl::Status& failure);

}  // namespace evenfs::rpc
