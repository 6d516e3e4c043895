#include "common/crypto/chunk_cipher.h"

#include "common/base/status.h"
#include "common/io/crc32c.h"
#include "common/io/envelope.h"

namespace evenfs {
namespace {

std::array<uint32_t, 2> AssociatedData(const pb::ChunkLocation& location) {
  return {static_cast<uint32_t>(location.codec()), location.length()};
}

}  // namespace

Fingerprint ChunkCipher::KeyedFingerprint(const Fingerprint& plain) const {
  return Fingerprint::At(fingerprint_key_.Derive(plain.bytes()).bytes(), 0);
}

PackedChunk ChunkCipher::Encrypt(const Fingerprint& fingerprint, PackedChunk chunk) const {
  pb::ChunkLocation& location = chunk.location;
  location.set_codec(location.codec() == pb::CODEC_ZSTD ? pb::CODEC_ENCRYPTED_ZSTD
                                                        : pb::CODEC_ENCRYPTED_RAW);
  chunk.bytes = chunk_key_.Derive(fingerprint.bytes())
                    .Encrypt(chunk.bytes, BytesOf(AssociatedData(location)));
  location.set_stored_length(static_cast<uint32_t>(chunk.bytes.size()));
  location.set_crc32c(Crc32c(chunk.bytes));
  return chunk;
}

absl::StatusOr<Buffer> ChunkCipher::Unpack(const Fingerprint& fingerprint, std::string_view stored,
                                           const pb::ChunkLocation& location) const {
  absl::StatusOr<Buffer> plain =
      chunk_key_.Derive(fingerprint.bytes()).Decrypt(stored, BytesOf(AssociatedData(location)));
  if (!plain.ok()) return Annotate(plain.status(), "a chunk");
  if (location.codec() == pb::CODEC_ENCRYPTED_ZSTD)
    return Decompress(plain->view(), location.length());
  if (plain->size() == location.length()) return plain;
  return absl::DataLossError("a chunk does not have its recorded length");
}

}  // namespace evenfs
