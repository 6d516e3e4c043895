// Rebuilding a server's store from the metadata copy.
#pragma once

#include "common/crypto/key_file.h"
#include "common/io/disk.h"
#include "server/recovery/backup_finder.h"
#include "server/recovery/recovered.h"

namespace evenfs::server {

struct RecoveryTerms {
  bool force = false;
  std::optional<KeyFile> key_file;
  // A volume that has an authority needs an admin's token, unless that is given up with all tokens.
  std::optional<Token> token;
  bool new_authority = false;
};

// Makes `directory` that of a server, in a new epoch, and changes nothing on the nodes. Without
// `force` it refuses if the volume may have a later state than `chain`. A chain with gaps is
// salvaged. A failure leaves no store. `progress` is told how many of the parts have been applied.
absl::StatusOr<Recovered> Recover(CopyFinder& finder, const CopyFinder::Chain& chain,
                                  const Path& directory, const RecoveryTerms& terms,
                                  const std::function<void(size_t)>& progress);

}  // namespace evenfs::server
