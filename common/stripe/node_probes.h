#pragma once

#include <functional>

#include "common/stripe/node_directory.h"

namespace evenfs {

// Makes an empty call to each node from ListDoubtful, and records the outcomes in `nodes`.
void ProbeDoubtfulNodes(NodeDirectory& nodes, const std::function<bool()>& cancelled);

}  // namespace evenfs
