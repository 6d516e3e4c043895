#pragma once

#include "common/chunk/codec.h"
#include "common/chunk/fingerprint.h"
#include "common/chunk/sketch.h"
#include "common/crypto/key.h"

namespace evenfs {

// Encrypts and decrypts the chunks of one volume. Immutable, and so thread-safe.
//
// A lone chunk has a key of its own, derived from its keyed fingerprint. Any other frame has one
// that is derived from a random salt, which the server keeps. So a key is used with a second nonce
// only if its chunk is stored again, and a node cannot pass one frame off as another.
class ChunkCipher {
 public:
  explicit ChunkCipher(const Key& volume_key)
      : fingerprint_key_(volume_key.Derive("fingerprints")),
        chunk_key_(volume_key.Derive("chunks")),
        sketch_key_(volume_key.Derive("sketches")) {}

  // Returns the fingerprint under which an encrypted volume indexes a chunk, given the plain
  // fingerprint of its content. It cannot be computed without the volume's key.
  Fingerprint KeyedFingerprint(const Fingerprint& plain) const;

  // Returns a sketch that cannot be computed without the volume's key either.
  Sketch KeyedSketch(std::string_view content) const;

  PackedChunk Encrypt(const Fingerprint& fingerprint, PackedChunk chunk) const;
  // Encrypts a frame that is not a lone chunk, and gives it a salt.
  PackedChunk EncryptFrame(PackedChunk frame) const;

  // Undoes either of those, and leaves the frame compressed. Fails as Unpack does.
  absl::StatusOr<PackedChunk> Decrypt(const Fingerprint& fingerprint,
                                      const PackedChunk& frame) const;
  // Decrypts and decompresses a frame. Fails with DataLoss unless `stored` is what was encrypted
  // for the location's salt or, if it has none, for this fingerprint. The result may be cut short
  // after `wanted` bytes.
  absl::StatusOr<Buffer> Unpack(const Fingerprint& fingerprint, std::string_view stored,
                                const pb::ChunkLocation& location, size_t wanted = SIZE_MAX) const;

 private:
  Key KeyOf(const Fingerprint& fingerprint, const pb::ChunkLocation& location) const;

  Key fingerprint_key_;
  Key chunk_key_;
  Key sketch_key_;
};

// Returns the fingerprint under which a volume indexes `content`. `cipher` is null unless the
// volume is encrypted.
Fingerprint VolumeFingerprint(const ChunkCipher* cipher, std::string_view content);

inline bool IsEncrypted(const pb::ChunkLocation& location) {
  return location.codec() == pb::CODEC_ENCRYPTED_RAW ||
         location.codec() == pb::CODEC_ENCRYPTED_ZSTD;
}

}  // namespace evenfs
