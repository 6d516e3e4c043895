#pragma once

#include <optional>

#include "common/crypto/key.h"
#include "common/io/disk.h"
#include "proto/records.pb.h"

namespace evenfs {

// The secret that the owner of an encrypted volume keeps. The file may hold any bytes, and they are
// used to wrap (encrypt) the volume's key. Wrapping and unwrapping take a tenth of a second, to
// slow down the guessing of a passphrase.
class KeyFile {
 public:
  static absl::StatusOr<KeyFile> Read(const Path& path);
  // Takes a secret that has been read already. Errors name `origin` as its file.
  KeyFile(Path origin, std::string secret) : path_(std::move(origin)), secret_(std::move(secret)) {}

  // Returns true if the secret is so short that it is easy to guess.
  bool is_weak() const { return secret_.size() < 16; }
  const Path& path() const { return path_; }
  // Returns the secret, or nothing if it is too long to be handed on in a line of text.
  std::string ShortSecret() const { return secret_.size() <= 1024 ? secret_ : ""; }

  pb::WrappedKey Wrap(const Key& key) const;
  absl::StatusOr<Key> Unwrap(const pb::WrappedKey& wrapped) const;

 private:
  Key Stretch(const pb::WrappedKey& wrapped) const;

  Path path_;
  std::string secret_;
};

// Returns the volume's key, or nullopt if the volume is not encrypted. Fails, with a message that
// says what to do, if an encrypted volume's `file` is missing or wrong, or if `file` is given for
// an unencrypted volume.
absl::StatusOr<std::optional<Key>> Unlock(const pb::Volume& volume, const pb::WrappedKey& wrapped,
                                          const std::optional<KeyFile>& file);

}  // namespace evenfs
