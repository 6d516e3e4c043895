#include "common/crypto/key_file.h"

#include <openssl/evp.h>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/crypto/openssl.h"
#include "common/crypto/secret_file.h"

namespace evenfs {
namespace {

// scrypt needs 32 MiB of memory at the default cost, and 1 GiB at the maximum.
constexpr uint32_t kLog2Cost = 15;
constexpr uint32_t kMaxLog2Cost = 20;
constexpr std::string_view kWrapContext = "volume key";

}  // namespace

absl::StatusOr<KeyFile> KeyFile::Read(const Path& path) {
  absl::StatusOr<std::string> secret = ReadSecretFile(path);
  if (secret.ok()) return KeyFile(path, *std::move(secret));
  return Error(secret.status().code(),
               "{}; give the volume's key file, or make a new one with 'evenfs key create FILE'",
               Message(secret.status()));
}

Key KeyFile::Stretch(const pb::WrappedKey& wrapped) const {
  std::string bytes(Key::kSize, '\0');
  CHECK(EVP_PBE_scrypt(secret_.data(), secret_.size(), Unsigned(wrapped.salt()),
                       wrapped.salt().size(), uint64_t{1} << wrapped.log2_cost(), /*r=*/8, /*p=*/1,
                       /*maxmem=*/2 * kGiB, Writable(bytes.data()), bytes.size()) == 1);
  return *Key::From(bytes);
}

pb::WrappedKey KeyFile::Wrap(const Key& key) const {
  pb::WrappedKey wrapped;
  wrapped.set_salt(std::string(Key::Random().bytes()));
  wrapped.set_log2_cost(kLog2Cost);
  wrapped.set_encrypted(Stretch(wrapped).Encrypt(key.bytes(), kWrapContext));
  return wrapped;
}

absl::StatusOr<Key> KeyFile::Unwrap(const pb::WrappedKey& wrapped) const {
  if (wrapped.log2_cost() < kLog2Cost || wrapped.log2_cost() > kMaxLog2Cost) {
    return absl::DataLossError("the volume's wrapped key is missing or damaged");
  }
  absl::StatusOr<Key> key = Stretch(wrapped).DecryptKey(wrapped.encrypted(), kWrapContext);
  if (key.ok()) return key;
  return Error(Code::kPermissionDenied,
               "{} is the wrong key for this volume; give the key file that it was made with, or "
               "last changed to",
               path_.string());
}

absl::StatusOr<std::optional<Key>> Unlock(const pb::Volume& volume, const pb::WrappedKey& wrapped,
                                          const std::optional<KeyFile>& file) {
  if (volume.encrypted() && file) return file->Unwrap(wrapped);
  if (volume.encrypted()) {
    return absl::FailedPreconditionError(
        "the volume is encrypted; give its key with --key-file FILE");
  }
  if (!file) return std::nullopt;
  return absl::FailedPreconditionError(
      "the volume was made without a key, and is not encrypted; leave --key-file out, or make a "
      "new volume with it");
}

}  // namespace evenfs
