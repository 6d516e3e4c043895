#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <string_view>

namespace evenfs {

// The SHA-256 of some bytes.
class Fingerprint {
 public:
  static constexpr size_t kSize = 32;

  // Thread-safe.
  static Fingerprint Of(std::string_view data);

  // Returns fingerprint number `index` of `list`, which holds concatenated fingerprints and must be
  // long enough.
  static Fingerprint At(std::string_view list, size_t index);

  std::string_view bytes() const { return {bytes_.data(), kSize}; }
  // Returns the fingerprint's position on the consistent-hash ring of the hash placement policy.
  uint32_t arc() const {
    return static_cast<uint8_t>(bytes_[0]) << 8 | static_cast<uint8_t>(bytes_[1]);
  }
  // Returns enough of the fingerprint to notice that a chunk id has come to mean other content.
  uint32_t mark() const {
    return std::bit_cast<std::array<uint32_t, kSize / sizeof(uint32_t)>>(bytes_)[0];
  }
  bool operator==(const Fingerprint&) const = default;

  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, const Fingerprint& fingerprint) {
    return Hash::combine_contiguous(std::move(hash), fingerprint.bytes_.data(), kSize);
  }

 private:
  std::array<char, kSize> bytes_{};
};

}  // namespace evenfs
