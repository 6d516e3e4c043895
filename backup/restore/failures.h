#pragma once

#include <cerrno>

#include "common/base/status.h"

namespace evenfs::backup {

// Most errors of a restore concern one file, which is then reported and passed over. After a few,
// no other file would fare better: a full or read-only target, a server that does not answer, a
// revoked token or an interruption. Those are tagged, and end the restore.

inline constexpr const char* kEndsRestore = "ends the restore";

inline bool EndsRestore(const absl::Status& status) { return HasTag(status, kEndsRestore); }

// Classifies the failure of a read from the volume.
inline absl::Status VolumeError(const absl::Status& status) {
  if (IsErrnoError(status)) return absl::NotFoundError("it has been deleted from the volume");
  const bool is_general = absl::IsCancelled(status) || absl::IsUnavailable(status) ||
                          absl::IsDeadlineExceeded(status) || absl::IsUnauthenticated(status) ||
                          absl::IsFailedPrecondition(status);
  return is_general ? Tagged(status, kEndsRestore) : status;
}

// Describes and classifies the failure of a system call on the target.
inline absl::Status TargetError(int error_number, std::string_view what) {
  const absl::Status status = SystemError(error_number, what);
  const bool is_general = error_number == ENOSPC || error_number == EDQUOT || error_number == EROFS;
  return is_general ? Tagged(status, kEndsRestore) : status;
}

}  // namespace evenfs::backup
