#pragma once

#include <array>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/base/buffer.h"

namespace evenfs {

// A secret of 256 bits. Immutable, and so thread-safe.
class Key {
 public:
  static constexpr size_t kSize = 32;
  static constexpr size_t kEncryptionOverhead = 28;

  static Key Random();
  // Fails with DataLoss unless `bytes` is exactly kSize long.
  static absl::StatusOr<Key> From(std::string_view bytes);

  std::string_view bytes() const { return {bytes_.data(), kSize}; }

  // Returns the HMAC-SHA-256 of `message`. The result serves either as a subkey, or as proof that a
  // holder of this key has approved `message`.
  Key Derive(std::string_view message) const;
  // Compares the key with `other` in constant time.
  bool Equals(std::string_view other) const;

  // Encrypts with AES-256-GCM, and returns a random nonce, the ciphertext and the tag. Decrypting
  // needs the same `context`. One key must encrypt far fewer than 2^32 messages.
  std::string Encrypt(std::string_view plain, std::string_view context) const;
  // Fails with DataLoss if the key, `context` or any byte differs from those of the Encrypt call.
  absl::StatusOr<Buffer> Decrypt(std::string_view encrypted, std::string_view context) const;
  absl::StatusOr<Key> DecryptKey(std::string_view encrypted, std::string_view context) const;

 private:
  std::array<char, kSize> bytes_{};
};

}  // namespace evenfs
