#pragma once

#include <functional>

#include "absl/status/statusor.h"
#include "server/service/overview.h"

namespace evenfs::client {
class Backlog;
}

namespace evenfs::tools {

// Where the HTTP site gets its information. A member is empty if this process does not run that
// part.
struct Sources {
  // FailedPrecondition means that the server is a standby, which is not a fault.
  std::function<absl::StatusOr<server::Overview>(server::Detail)> volume;
  std::function<pb::NodeReport()> node;
  client::Backlog* mount = nullptr;
};

}  // namespace evenfs::tools
