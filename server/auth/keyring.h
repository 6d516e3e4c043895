// The keys of an encrypted volume. The server keeps the copy key, with which it seals the metadata
// copy. It has the volume key, which seals chunks, only while it makes or checks the keyring.
#pragma once

#include "common/crypto/key_file.h"
#include "proto/admin.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// The copy key, or nothing if the volume is not encrypted. A new volume's keys are made here. Later
// the file is only checked, if there is one.
absl::StatusOr<std::optional<Key>> OpenKeyring(Metadata& metadata, const Path& directory,
                                               const std::optional<KeyFile>& file);

// The same, from what a part of the metadata copy has in the clear.
absl::StatusOr<std::optional<Key>> RecoverCopyKey(const pb::Volume& volume,
                                                  const pb::Keyring& keyring,
                                                  const std::optional<KeyFile>& file);

absl::Status SetWrappedKey(Transaction& transaction, const pb::SetWrappedKeyRequest& request);

}  // namespace evenfs::server
