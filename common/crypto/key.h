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
  static constexpr size_t kSealOverhead = 28;

  static Key Random();
  // Fails with DataLoss unless there are kSize bytes.
  static absl::StatusOr<Key> From(std::string_view bytes);

  std::string_view bytes() const { return {bytes_.data(), kSize}; }

  // HMAC-SHA-256: another key, or the proof that a holder of this one has vouched for `message`.
  Key Derive(std::string_view message) const;
  // In constant time.
  bool Equals(std::string_view other) const;

  // AES-256-GCM: a random nonce, the ciphertext and the tag. It opens only with the same `context`.
  // One key must seal far fewer than 2^32 things.
  std::string Seal(std::string_view plain, std::string_view context) const;
  // Fails with DataLoss if anything differs from what was sealed.
  absl::StatusOr<Buffer> Open(std::string_view sealed, std::string_view context) const;
  absl::StatusOr<Key> OpenKey(std::string_view sealed, std::string_view context) const;

 private:
  std::array<char, kSize> bytes_{};
};

}  // namespace evenfs
