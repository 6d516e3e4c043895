// The file in a server's directory that has its keys. They are not in the store, all of which is
// copied to the nodes.
#pragma once

#include "common/crypto/key.h"
#include "common/io/disk.h"
#include "proto/access.pb.h"

namespace evenfs::server {

// Empty if there is no such file.
absl::StatusOr<pb::ServerSecrets> ReadSecrets(const Path& directory);
absl::Status WriteSecrets(const Path& directory, const pb::ServerSecrets& secrets);

// For one that the store needs. Fails with the remedy if it has been lost.
absl::StatusOr<Key> RequireSecret(const Path& directory, std::string_view bytes);

}  // namespace evenfs::server
