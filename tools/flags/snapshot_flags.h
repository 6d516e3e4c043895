// Flags that several `snapshot` verbs have.
#pragma once

#include "proto/snapshots.pb.h"
#include "tools/cli/command.h"

namespace evenfs::tools {

struct LockFlags {
  void AddTo(const Command& command);
  // Only --lock-for.
  void AddDuration(const Command& command);
  absl::StatusOr<pb::Lock> Parse() const;

  std::optional<std::string> until;
  std::optional<std::string> duration;
};

struct KeepFlags {
  void AddTo(const Command& command);
  absl::StatusOr<pb::Retention> Parse() const;

  // In the order of the fields of pb::Retention.
  std::array<std::optional<std::string>, 6> counts;
};

// In Unix seconds, or 0 if the flag was not given.
absl::StatusOr<int64_t> ParseDateFlag(std::string_view flag,
                                      const std::optional<std::string>& text);
absl::StatusOr<int64_t> ParseSecondsFlag(std::string_view flag,
                                         const std::optional<std::string>& text);

// Refuses what the server could not even be sent.
absl::StatusOr<std::string> CheckedName(const std::string& name);

}  // namespace evenfs::tools
