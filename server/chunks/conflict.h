#pragma once

#include "common/base/status.h"

namespace evenfs::server {

// A batch conflicts with the volume if it does not start from what is stored, usually because
// another mount has committed first. Merging the batch may then succeed.

inline constexpr const char* kConflictTag = "evenfs/conflict";

inline absl::Status ConflictError(std::string_view reason) {
  return Tagged(Error(Code::kFailedPrecondition, "{}", reason), kConflictTag);
}

inline bool IsConflict(const absl::Status& status) { return HasTag(status, kConflictTag); }

}  // namespace evenfs::server
