#pragma once

#include "common/chunk/codec.h"
#include "common/chunk/fingerprint.h"
#include "common/crypto/key.h"

namespace evenfs {

// Encrypts the chunks of one volume. Immutable, and so thread-safe.
//
// Each chunk has a key of its own, derived from its name. So a key meets a second nonce only if its
// chunk is stored again, and no chunk opens in the place of another.
class ChunkCipher {
 public:
  explicit ChunkCipher(const Key& volume_key)
      : naming_(volume_key.Derive("fingerprints")), sealing_(volume_key.Derive("chunks")) {}

  // What the volume knows a chunk by. Without the key it cannot be told from the content.
  Fingerprint Name(const Fingerprint& plain) const;

  PackedChunk Seal(const Fingerprint& name, PackedChunk chunk) const;

  // Fails with DataLoss unless `stored` is what Seal made for this name.
  absl::StatusOr<Buffer> Unpack(const Fingerprint& name, std::string_view stored,
                                const pb::ChunkLocation& location) const;

 private:
  Key naming_;
  Key sealing_;
};

inline bool IsSealed(const pb::ChunkLocation& location) {
  return location.codec() == pb::CODEC_SEALED_RAW || location.codec() == pb::CODEC_SEALED_ZSTD;
}

}  // namespace evenfs
