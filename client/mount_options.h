#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "common/base/units.h"
#include "proto/mount.pb.h"

namespace evenfs::client {

// The options that are given with -o.
struct MountOptions {
  // Parses comma-separated lists of options. Fails with InvalidArgument.
  static absl::StatusOr<MountOptions> Parse(const std::vector<std::string>& lists);

  // How long a start waits for the server.
  absl::Duration start_timeout() const { return wait.value_or(absl::Seconds(5)); }
  // The last of "ro" and "rw" counts.
  bool read_only() const;
  // Whether users other than the mount's owner and root may use it.
  bool allows_others() const;

  // How long an operation waits for an unreachable server, or for commits that keep failing.
  absl::Duration timeout = absl::Seconds(60);
  std::optional<absl::Duration> wait;  // From wait=, or else from timeout=, if either was given.
  uint64_t bytes_per_second = 0;       // The limit in each direction. 0 means no limit.
  bool prefetch_across_files = true;
  bool hedge = true;
  bool repack = true;       // Whether to be a key holder, if the volume and the token allow that.
  bool nfs_export = false;  // An NFS server looks names up here, as root, for all its users.
  pb::RecipeDetail recipe_detail = pb::RECIPE_DETAIL_LOCATIONS;  // No option changes this.
  // The size of the disk cache. If it is unset, an existing cache is neither used nor changed.
  std::optional<uint64_t> cache_bytes;
  // The memory for the table of known chunks.
  uint64_t known_bytes = 32 * kMiB;
  // Whether a change to a directory's entries, or any change at all, is committed before it
  // returns.
  bool sync_entries = false;
  bool sync_all = false;
  bool async = false;  // "async" was given, and no "sync" after it.
  bool remount = false;
  std::vector<std::string> for_kernel;
  // The options, as they were given, that only a new mount can change.
  std::vector<std::string> fixed;
};

}  // namespace evenfs::client
