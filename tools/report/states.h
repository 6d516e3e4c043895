// What the text and the JSON reports both derive from a status.
#pragma once

#include <string_view>

#include "proto/meta.pb.h"

namespace evenfs::tools {

// Whether the node takes shards.
inline std::string_view RoleOf(const pb::NodeRecord& node) {
  if (node.state() == pb::NODE_STATE_ACTIVE) return "active";
  return node.state() == pb::NODE_STATE_DRAINING ? "draining" : "drained";
}

// How long the mount's oldest uncommitted change has waited.
inline uint64_t UncommittedSeconds(const pb::MountStatus& mount) {
  if (mount.backlog().cost().data_bytes() == 0) return 0;
  return (mount.backlog().age_ms() + mount.silent_ms()) / 1000;
}

}  // namespace evenfs::tools
