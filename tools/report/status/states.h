// What several reports derive from a status.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "proto/admin.pb.h"

namespace evenfs::tools {

// Whether the node takes shards.
inline std::string_view RoleOf(const pb::NodeRecord& node) {
  if (node.state() == pb::NODE_STATE_ACTIVE) return "active";
  return node.state() == pb::NODE_STATE_DRAINING ? "draining" : "drained";
}

// "up", "down", or for one that runs and cannot be relied on "failing".
inline std::string_view ConditionOf(const pb::NodeStatus& node) {
  if (node.has_fault()) return "failing";
  return node.up() ? "up" : "down";
}

// How long the mount's oldest uncommitted change has waited.
inline uint64_t UncommittedSeconds(const pb::MountStatus& mount) {
  if (mount.backlog().cost().data_bytes() == 0) return 0;
  return (mount.backlog().age_ms() + mount.silent_ms()) / 1000;
}

enum class Gravity : uint8_t { kWell, kAiling, kGrave };

inline Gravity GravityOf(const pb::Health& health) {
  if (health.state() == "healthy") return Gravity::kWell;
  return health.state() == "degraded" || health.state() == "incomplete" ? Gravity::kAiling
                                                                        : Gravity::kGrave;
}

// What needs seeing to, and is not part of the volume's health.
std::vector<std::string> WarningsOf(const pb::GetStatusResponse& status);

// "The volume is degraded: ...".
std::string HealthSentence(const pb::Health& health);

}  // namespace evenfs::tools
