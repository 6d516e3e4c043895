#pragma once

#include "server/core.h"

namespace evenfs::server {

// Takes down as much of a loose tree that is not being built as one commit may. Says whether there
// was any.
absl::StatusOr<bool> DemolishOnce(Core& core);

}  // namespace evenfs::server
