// The file in a server's directory that holds its keys. They are kept out of the store, because the
// metadata backup sends the whole store to the nodes.
#pragma once

#include "common/crypto/key.h"
#include "common/io/disk.h"
#include "proto/access.pb.h"

namespace evenfs::server {

// Returns empty secrets if the file does not exist.
absl::StatusOr<pb::ServerSecrets> ReadSecrets(const Path& directory);
absl::Status WriteSecrets(const Path& directory, const pb::ServerSecrets& secrets);

// Parses a key that the store depends on. If the key has been lost, fails with advice for the
// operator.
absl::StatusOr<Key> RequireSecret(const Path& directory, std::string_view bytes);

}  // namespace evenfs::server
