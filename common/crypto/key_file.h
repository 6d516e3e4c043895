#pragma once

#include <optional>

#include "common/crypto/key.h"
#include "common/io/disk.h"
#include "proto/records.pb.h"

namespace evenfs {

// What the owner of an encrypted volume keeps: any bytes, which wrap the volume's key. Wrapping and
// unwrapping take a tenth of a second, to slow the guessing of a passphrase.
class KeyFile {
 public:
  static absl::StatusOr<KeyFile> Read(const Path& path);

  // Whether it is too short to be anything but easy to guess.
  bool is_weak() const { return secret_.size() < 16; }
  const Path& path() const { return path_; }

  pb::WrappedKey Wrap(const Key& key) const;
  absl::StatusOr<Key> Unwrap(const pb::WrappedKey& wrapped) const;

 private:
  KeyFile(Path path, std::string secret) : path_(std::move(path)), secret_(std::move(secret)) {}
  Key Stretch(const pb::WrappedKey& wrapped) const;

  Path path_;
  std::string secret_;
};

// The volume's key, or nothing if it is not encrypted. Fails, with the remedy, unless there is a
// file exactly if the volume is encrypted, and it is the right one.
absl::StatusOr<std::optional<Key>> Unlock(const pb::Volume& volume, const pb::WrappedKey& wrapped,
                                          const std::optional<KeyFile>& file);

}  // namespace evenfs
