// The keys of an encrypted volume. The server keeps the backup key, which encrypts the metadata
// backup. It has the volume key, which encrypts chunks, only while it creates or checks the
// keyring.
#pragma once

#include "common/crypto/key_file.h"
#include "proto/admin.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Returns the keys for a new volume that is to have this volume key. The backup key is new.
pb::ExportedKey MakeKeyring(const pb::WrappedKey& wrapped, const Key& volume_key);

// Returns the backup key, or nullopt if the volume is not encrypted. For a new volume this creates
// the keys, unless they are `imported`. On later starts `file` is optional, and is only checked
// against the keyring.
absl::StatusOr<std::optional<Key>> OpenKeyring(Metadata& metadata, const Path& directory,
                                               const std::optional<KeyFile>& file,
                                               const std::optional<pb::ExportedKey>& imported);

// Like OpenKeyring, but uses the keyring that each part of the metadata backup has in the clear.
absl::StatusOr<std::optional<Key>> RecoverBackupKey(const pb::Volume& volume,
                                                    const pb::Keyring& keyring,
                                                    const std::optional<KeyFile>& file);

absl::Status SetWrappedKey(Transaction& transaction, const pb::SetWrappedKeyRequest& request);

}  // namespace evenfs::server
