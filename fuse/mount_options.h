#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "common/base/units.h"

namespace evenfs::fuse {

// What -o says.
struct MountOptions {
  // Each list has commas between its options. Fails with InvalidArgument.
  static absl::StatusOr<MountOptions> Parse(const std::vector<std::string>& lists);

  // How long an operation waits for a server that is away, or for commits that keep failing.
  absl::Duration timeout = absl::Seconds(60);
  bool prefetch_across_files = true;
  bool hedge = true;
  std::optional<uint64_t> cache_bytes;  // Absent: leave any cache as it is, and do not use it.
  uint64_t known_bytes = 32 * kMiB;
  std::vector<std::string> for_kernel;
};

}  // namespace evenfs::fuse
