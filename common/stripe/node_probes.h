#pragma once

#include <functional>

#include "common/stripe/node_directory.h"

namespace evenfs {

// Makes an empty call to each node that is in doubt, and notes in the directory what came of it.
void TryDoubtfulNodes(NodeDirectory& nodes, const std::function<bool()>& cancelled);

}  // namespace evenfs
