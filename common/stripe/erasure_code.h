#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/records.pb.h"

namespace evenfs {

inline constexpr uint32_t kMaxShards = 64;
inline constexpr uint32_t kMaxShardBytes = 64 << 20;

// The library that does the arithmetic. Both produce the same bytes. ISA-L is faster; Jerasure with
// GF-Complete runs anywhere.
enum class Coder : uint8_t { kIsal, kJerasure };

// A systematic Reed-Solomon code over GF(2^8). Shards shorter than the rest count as padded with
// zeros. Immutable, and so thread-safe.
class ErasureCode {
 public:
  struct KnownShard {
    uint32_t index = 0;
    std::string_view bytes;
  };

  // Builds Jerasure's Vandermonde code, in which any `data_shards` shards determine all the others.
  ErasureCode(uint32_t data_shards, uint32_t parity_shards, Coder coder = Coder::kIsal);

  // Returns the code that `stripe` records. Fails with DataLoss if its counts, lengths or matrix
  // are malformed. Unlike ValidateStripe, it allows two shards on one node.
  static absl::StatusOr<ErasureCode> Of(const pb::Stripe& stripe, Coder coder = Coder::kIsal);

  const std::string& matrix() const { return matrix_; }

  // Returns the parity shards, each as long as the longest data shard.
  std::vector<std::string> Encode(std::span<const std::string_view> data) const;

  // Reconstructs `length` bytes of the shard with index `wanted`. `known` must hold the same byte
  // range of exactly `data_shards` distinct other shards.
  absl::StatusOr<std::string> Decode(std::span<const KnownShard> known, uint32_t wanted,
                                     size_t length) const;

 private:
  ErasureCode(uint32_t data_shards, std::string matrix, Coder coder)
      : data_shards_(data_shards), matrix_(std::move(matrix)), coder_(coder) {}

  // Returns the coefficients that produce shard `index` from the data shards.
  std::vector<int> Row(uint32_t index) const;

  uint32_t data_shards_;
  std::string matrix_;
  Coder coder_;
};

// Checks the counts, the lengths, the matrix's size and that no two shards share a node.
absl::Status ValidateStripe(const pb::Stripe& stripe);

}  // namespace evenfs
