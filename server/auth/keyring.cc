#include "server/auth/keyring.h"

#include <spdlog/spdlog.h>

#include "server/auth/secrets.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kCopyKeyContext = "copy key";

Key KeyringKey(const Key& volume_key) { return volume_key.Derive("keyring"); }

absl::StatusOr<Key> MakeKeyring(Metadata& metadata, const Path& directory, const KeyFile& file) {
  if (file.is_weak()) {
    spdlog::warn("{} is short enough to guess; 'evenfs key create' makes one that is not",
                 file.path().string());
  }
  const Key volume_key = Key::Random();
  const Key copy_key = Key::Random();
  pb::Keyring keyring;
  *keyring.mutable_volume_key() = file.Wrap(volume_key);
  keyring.set_sealed_copy_key(KeyringKey(volume_key).Seal(copy_key.bytes(), kCopyKeyContext));
  ASSIGN_OR_RETURN(pb::ServerSecrets secrets, ReadSecrets(directory));
  secrets.set_copy_key(std::string(copy_key.bytes()));
  RETURN_IF_ERROR(WriteSecrets(directory, secrets));
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    transaction.Put(std::string(keys::kKeyring), keyring);
    return absl::OkStatus();
  }));
  spdlog::info(
      "the volume is encrypted; keep a copy of {} elsewhere, for nothing can be read without it",
      file.path().string());
  return copy_key;
}

}  // namespace

absl::StatusOr<std::optional<Key>> OpenKeyring(Metadata& metadata, const Path& directory,
                                               const std::optional<KeyFile>& file) {
  const pb::Volume& volume = metadata.volume();
  ASSIGN_OR_RETURN(const auto keyring, metadata.Snapshot()->Find<pb::Keyring>(keys::kKeyring));
  if (!keyring) {
    if (volume.encrypted() && file) return MakeKeyring(metadata, directory, *file);
    return Unlock(volume, {}, file);
  }
  if (file) RETURN_IF_ERROR(Unlock(volume, keyring->volume_key(), file).status());
  ASSIGN_OR_RETURN(const pb::ServerSecrets secrets, ReadSecrets(directory));
  return RequireSecret(directory, secrets.copy_key());
}

absl::StatusOr<std::optional<Key>> RecoverCopyKey(const pb::Volume& volume,
                                                  const pb::Keyring& keyring,
                                                  const std::optional<KeyFile>& file) {
  ASSIGN_OR_RETURN(const auto volume_key, Unlock(volume, keyring.volume_key(), file));
  if (!volume_key) return std::nullopt;
  const auto copy_key = KeyringKey(*volume_key).OpenKey(keyring.sealed_copy_key(), kCopyKeyContext);
  RETURN_IF_ERROR(Annotate(copy_key.status(), "the key of the metadata copy"));
  return *copy_key;
}

absl::Status SetWrappedKey(Transaction& transaction, const pb::SetWrappedKeyRequest& request) {
  ASSIGN_OR_RETURN(auto keyring, transaction.Find<pb::Keyring>(keys::kKeyring));
  if (!keyring) return absl::FailedPreconditionError("the volume is not encrypted");
  const std::string& sealed = keyring->volume_key().sealed();
  if (request.new_key().sealed().size() != sealed.size())
    return absl::InvalidArgumentError("the new key is malformed");
  if (sealed != request.old_key().sealed() && sealed != request.new_key().sealed())
    return absl::FailedPreconditionError("someone else has just changed the key");
  *keyring->mutable_volume_key() = request.new_key();
  transaction.Put(std::string(keys::kKeyring), *keyring);
  return absl::OkStatus();
}

}  // namespace evenfs::server
