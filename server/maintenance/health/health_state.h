#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>

#include "proto/maintenance.pb.h"

namespace evenfs::server {

// The state of a volume. docs/reference/health.md says what each means to its owner.
enum class HealthState : uint8_t { kHealthy, kIncomplete, kDegraded, kUnavailable, kLost, kStale };

// In the order of the states. RPCs, JSON, metrics and alerts all use these spellings.
inline constexpr auto kHealthStateNames = std::to_array<std::string_view>(
    {"healthy", "incomplete", "degraded", "unavailable", "lost", "stale"});

inline void SetState(pb::Health& health, HealthState state) {
  health.set_state(std::string(kHealthStateNames.at(static_cast<size_t>(state))));
}

// A state that only a later evenfs knows counts as unavailable, so it is never taken for healthy.
inline HealthState StateOf(const pb::Health& health) {
  const auto* name = std::ranges::find(kHealthStateNames, health.state());
  if (name == kHealthStateNames.end()) return HealthState::kUnavailable;
  return static_cast<HealthState>(name - kHealthStateNames.begin());
}

}  // namespace evenfs::server
