// Rebuilds a server's store from the metadata backup.
#pragma once

#include "common/crypto/key_file.h"
#include "common/io/disk.h"
#include "server/recovery/backup_finder.h"
#include "server/recovery/recovered.h"

namespace evenfs::server {

struct RecoveryOptions {
  bool force = false;
  std::optional<KeyFile> key_file;
  // A volume with a certificate authority needs an admin's token to recover the authority's key.
  // `new_authority` gives up the authority instead, which invalidates all tokens.
  std::optional<Token> token;
  bool new_authority = false;
};

// Builds a server's store in `directory` from `chain`, in a new epoch. Changes nothing on the
// nodes, and leaves no store after a failure. Without `force`, it refuses if the volume may have a
// later state than `chain`. A chain with gaps is salvaged. `progress` is called with the number of
// parts applied so far.
absl::StatusOr<Recovered> Recover(MetadataBackupFinder& finder,
                                  const MetadataBackupFinder::Chain& chain, const Path& directory,
                                  const RecoveryOptions& options,
                                  const std::function<void(size_t)>& progress);

}  // namespace evenfs::server
