// Flags that several `snapshot` verbs have.
#pragma once

#include "proto/policies.pb.h"
#include "proto/snapshots.pb.h"
#include "tools/cli/command.h"

namespace evenfs::tools {

struct LockFlags {
  void AddTo(const Command& command);
  // Adds only --lock-for.
  void AddDuration(const Command& command);
  absl::StatusOr<pb::Lock> Parse() const;

  std::optional<std::string> until;
  std::optional<std::string> duration;
};

struct KeepFlags {
  void AddTo(const Command& command);
  absl::StatusOr<pb::Retention> Parse() const;
  // Returns only the rules that were given, or nullopt if none was.
  absl::StatusOr<std::optional<pb::SetPolicyRequest::Keep>> ParseGiven() const;

  // In the order of the fields of pb::Retention.
  std::array<std::optional<std::string>, 6> counts;
};

// Returns the date in Unix seconds, or 0 if the flag was not given.
absl::StatusOr<int64_t> ParseDateFlag(std::string_view flag,
                                      const std::optional<std::string>& text);
absl::StatusOr<int64_t> ParseSecondsFlag(std::string_view flag,
                                         const std::optional<std::string>& text);

// The same for the length of a lock, in which "m" is refused as ambiguous.
absl::StatusOr<int64_t> ParseLockFlag(std::string_view flag,
                                      const std::optional<std::string>& text);
// Refuses a name that is not printable text, which might not even be valid in a request. The server
// makes the other checks.
absl::StatusOr<std::string> CheckedName(const std::string& name);

}  // namespace evenfs::tools
