// Facts that several reports derive from a status.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/version/program.h"
#include "proto/admin.pb.h"
#include "server/maintenance/health/health_state.h"

namespace evenfs::tools {

// Returns "active" if the node takes new shards, and otherwise "draining" or "drained".
inline std::string_view RoleOf(const pb::NodeRecord& node) {
  if (node.state() == pb::NODE_STATE_ACTIVE) return "active";
  return node.state() == pb::NODE_STATE_DRAINING ? "draining" : "drained";
}

// Returns "up", "down", or "failing" for a node that is running but has a fault.
inline std::string_view ConditionOf(const pb::NodeStatus& node) {
  if (node.has_fault()) return "failing";
  return node.up() ? "up" : "down";
}

// Returns the version of a node or a mount, or an empty string if that is not known. A server of
// the first release records no versions, so an empty record proves an old program only if that
// program is running under a later server.
inline std::string KnownVersion(const pb::GetStatusResponse& status, const pb::Program& program,
                                bool running) {
  if (!status.has_program() || (program.version().empty() && !running)) return "";
  return VersionOf(program);
}
inline std::string KnownVersion(const pb::GetStatusResponse& status, const pb::NodeStatus& node) {
  return KnownVersion(status, node.record().joined_as().program(), node.up() || node.has_fault());
}
inline std::string KnownVersion(const pb::GetStatusResponse& status, const pb::MountStatus& mount) {
  return KnownVersion(status, mount.place().program(), mount.up());
}

inline uint64_t SetAsideFileCount(const pb::MountStatus& mount) {
  uint64_t files = 0;
  for (const pb::SetAsideNote& note : mount.backlog().set_aside())
    files += std::max<uint64_t>(note.files(), 1);
  return files;
}

// How long the mount's oldest uncommitted change has waited.
inline uint64_t UncommittedSeconds(const pb::MountStatus& mount) {
  if (mount.backlog().cost().data_bytes() == 0) return 0;
  return (mount.backlog().age_ms() + mount.silent_ms()) / 1000;
}

enum class Severity : uint8_t { kOk, kWarning, kCritical };

inline Severity SeverityOf(const pb::Health& health) {
  switch (server::StateOf(health)) {
    case server::HealthState::kHealthy:
      return Severity::kOk;
    case server::HealthState::kIncomplete:
    case server::HealthState::kDegraded:
      return Severity::kWarning;
    default:
      return Severity::kCritical;
  }
}

// Returns the problems that need attention, but do not count towards the volume's health.
std::vector<std::string> WarningsOf(const pb::GetStatusResponse& status);

// Returns a sentence such as "The volume is degraded: ...".
std::string HealthSentence(const pb::Health& health);

// Estimates how many more bytes the chunks would take, before parity, if none were a delta.
uint64_t DeltaSavings(const pb::VolumeCounters& counters);
std::string DescribeDeltas(const pb::VolumeCounters& counters);

}  // namespace evenfs::tools
