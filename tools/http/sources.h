#pragma once

#include <functional>

#include "absl/status/statusor.h"
#include "server/service/overview.h"

namespace evenfs::fuse {
class Backlog;
}

namespace evenfs::tools {

// What this process can tell of. Those that it does not run are empty.
struct Sources {
  // FailedPrecondition means that the server stands by, which is no fault.
  std::function<absl::StatusOr<server::Overview>(server::Detail)> volume;
  std::function<pb::NodeReport()> node;
  const fuse::Backlog* mount = nullptr;
};

}  // namespace evenfs::tools
