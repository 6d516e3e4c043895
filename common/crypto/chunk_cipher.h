#pragma once

#include "common/chunk/codec.h"
#include "common/chunk/fingerprint.h"
#include "common/crypto/key.h"

namespace evenfs {

// Encrypts and decrypts the chunks of one volume. Immutable, and so thread-safe.
//
// Each chunk has a key of its own, derived from its keyed fingerprint. So a key is used with a
// second nonce only if its chunk is stored again, and one chunk cannot be decrypted in place of
// another.
class ChunkCipher {
 public:
  explicit ChunkCipher(const Key& volume_key)
      : fingerprint_key_(volume_key.Derive("fingerprints")),
        chunk_key_(volume_key.Derive("chunks")) {}

  // Returns the fingerprint under which an encrypted volume indexes a chunk, given the plain
  // fingerprint of its content. It cannot be computed without the volume's key.
  Fingerprint KeyedFingerprint(const Fingerprint& plain) const;

  PackedChunk Encrypt(const Fingerprint& fingerprint, PackedChunk chunk) const;

  // Decrypts and decompresses a chunk. Fails with DataLoss unless `stored` is what Encrypt produced
  // for this fingerprint.
  absl::StatusOr<Buffer> Unpack(const Fingerprint& fingerprint, std::string_view stored,
                                const pb::ChunkLocation& location) const;

 private:
  Key fingerprint_key_;
  Key chunk_key_;
};

inline bool IsEncrypted(const pb::ChunkLocation& location) {
  return location.codec() == pb::CODEC_ENCRYPTED_RAW ||
         location.codec() == pb::CODEC_ENCRYPTED_ZSTD;
}

}  // namespace evenfs
