#include "server/auth/keyring.h"

#include <spdlog/spdlog.h>

#include "server/auth/secrets.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kBackupKeyContext = "copy key";

Key KeyringKey(const Key& volume_key) { return volume_key.Derive("keyring"); }

absl::StatusOr<Key> MakeKeyring(Metadata& metadata, const Path& directory, const KeyFile& file) {
  if (file.is_weak()) {
    spdlog::warn("{} is short enough to guess; 'evenfs key create' makes one that is not",
                 file.path().string());
  }
  const Key volume_key = Key::Random();
  const Key backup_key = Key::Random();
  pb::Keyring keyring;
  *keyring.mutable_volume_key() = file.Wrap(volume_key);
  keyring.set_encrypted_backup_key(
      KeyringKey(volume_key).Encrypt(backup_key.bytes(), kBackupKeyContext));
  ASSIGN_OR_RETURN(pb::ServerSecrets secrets, ReadSecrets(directory));
  secrets.set_backup_key(std::string(backup_key.bytes()));
  RETURN_IF_ERROR(WriteSecrets(directory, secrets));
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    transaction.Put(std::string(keys::kKeyring), keyring);
    return absl::OkStatus();
  }));
  spdlog::info(
      "the volume is encrypted; keep a copy of {} elsewhere, for nothing can be read without it",
      file.path().string());
  return backup_key;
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
  return RequireSecret(directory, secrets.backup_key());
}

absl::StatusOr<std::optional<Key>> RecoverBackupKey(const pb::Volume& volume,
                                                    const pb::Keyring& keyring,
                                                    const std::optional<KeyFile>& file) {
  ASSIGN_OR_RETURN(const auto volume_key, Unlock(volume, keyring.volume_key(), file));
  if (!volume_key) return std::nullopt;
  const auto backup_key =
      KeyringKey(*volume_key).DecryptKey(keyring.encrypted_backup_key(), kBackupKeyContext);
  RETURN_IF_ERROR(Annotate(backup_key.status(), "the key of the metadata backup"));
  return *backup_key;
}

absl::Status SetWrappedKey(Transaction& transaction, const pb::SetWrappedKeyRequest& request) {
  ASSIGN_OR_RETURN(auto keyring, transaction.Find<pb::Keyring>(keys::kKeyring));
  if (!keyring) return absl::FailedPreconditionError("the volume is not encrypted");
  const std::string& encrypted = keyring->volume_key().encrypted();
  if (request.new_key().encrypted().size() != encrypted.size())
    return absl::InvalidArgumentError("the new key is malformed");
  if (encrypted != request.old_key().encrypted() && encrypted != request.new_key().encrypted())
    return absl::FailedPreconditionError("someone else has just changed the key");
  *keyring->mutable_volume_key() = request.new_key();
  transaction.Put(std::string(keys::kKeyring), *keyring);
  return absl::OkStatus();
}

}  // namespace evenfs::server
