// How much more a volume can take.
#pragma once

#include <span>

#include "proto/meta.pb.h"

namespace evenfs::server {

// Sets each node's `free_bytes`. Nodes on one file system split its room, so that it counts once.
void ShareFreeSpace(std::span<pb::NodeStatus> nodes);

// What is used, and what the nodes that are up have room for, both net of parity.
pb::Space MeasureSpace(std::span<const pb::NodeStatus> nodes, const pb::VolumeOptions& options,
                       const pb::Ledger& ledger);

}  // namespace evenfs::server
