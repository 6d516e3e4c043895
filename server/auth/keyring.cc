#include "server/auth/keyring.h"

#include <spdlog/spdlog.h>

#include "server/auth/secrets.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr std::string_view kBackupKeyContext = "copy key";

Key KeyringKey(const Key& volume_key) { return volume_key.Derive("keyring"); }

pb::ExportedKey MakeNewKeys(const KeyFile& file) {
  if (file.is_weak()) {
    spdlog::warn("{} is short enough to guess; 'evenfs key create' makes one that is not",
                 file.path().string());
  }
  spdlog::info(
      "the volume is encrypted; keep a copy of {} elsewhere, for nothing can be read without it",
      file.path().string());
  const Key volume_key = Key::Random();
  return MakeKeyring(file.Wrap(volume_key), volume_key);
}

absl::StatusOr<Key> StoreKeys(Metadata& metadata, const Path& directory,
                              const pb::ExportedKey& made) {
  ASSIGN_OR_RETURN(pb::ServerSecrets secrets, ReadSecrets(directory));
  secrets.set_backup_key(made.backup_key());
  RETURN_IF_ERROR(WriteSecrets(directory, secrets));
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    transaction.Put(std::string(keys::kKeyring), made.keyring());
    return absl::OkStatus();
  }));
  return Key::From(made.backup_key());
}

}  // namespace

pb::ExportedKey MakeKeyring(const pb::WrappedKey& wrapped, const Key& volume_key) {
  pb::ExportedKey made;
  made.set_backup_key(std::string(Key::Random().bytes()));
  *made.mutable_keyring()->mutable_volume_key() = wrapped;
  made.mutable_keyring()->set_encrypted_backup_key(
      KeyringKey(volume_key).Encrypt(made.backup_key(), kBackupKeyContext));
  return made;
}

absl::StatusOr<std::optional<Key>> OpenKeyring(Metadata& metadata, const Path& directory,
                                               const std::optional<KeyFile>& file,
                                               const std::optional<pb::ExportedKey>& imported) {
  const pb::Volume& volume = metadata.volume();
  ASSIGN_OR_RETURN(const auto keyring, metadata.Snapshot()->Find<pb::Keyring>(keys::kKeyring));
  if (imported && (!volume.encrypted() ||
                   (keyring && keyring->key_volume() != imported->keyring().key_volume()))) {
    return absl::FailedPreconditionError(
        "this volume exists, and was not made with that key; leave --import-key out, or choose "
        "another --data directory");
  }
  if (!keyring) {
    if (imported) return StoreKeys(metadata, directory, *imported);
    if (volume.encrypted() && file) return StoreKeys(metadata, directory, MakeNewKeys(*file));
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
