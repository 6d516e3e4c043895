#include "common/crypto/chunk_cipher.h"

#include "common/base/ids.h"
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

Sketch ChunkCipher::KeyedSketch(std::string_view content) const {
  return SketchOf(content, [&](uint64_t minimum) {
    sketch_key_.Derive(BytesOf(minimum))
        .bytes()
        .copy(WritableBytesOf(minimum).data(), sizeof(minimum));
    return minimum;
  });
}

// A salt is shorter than a fingerprint, so the two never give the same key.
Key ChunkCipher::KeyOf(const Fingerprint& fingerprint, const pb::ChunkLocation& location) const {
  const uint64_t salt = location.frame_salt();
  return chunk_key_.Derive(salt != 0 ? BytesOf(salt) : fingerprint.bytes());
}

PackedChunk ChunkCipher::EncryptFrame(PackedChunk frame) const {
  frame.location.set_frame_salt(RandomNumber() | 1);
  return Encrypt(Fingerprint(), std::move(frame));
}

PackedChunk ChunkCipher::Encrypt(const Fingerprint& fingerprint, PackedChunk chunk) const {
  pb::ChunkLocation& location = chunk.location;
  location.set_codec(location.codec() == pb::CODEC_ZSTD ? pb::CODEC_ENCRYPTED_ZSTD
                                                        : pb::CODEC_ENCRYPTED_RAW);
  chunk.bytes =
      KeyOf(fingerprint, location).Encrypt(chunk.bytes, BytesOf(AssociatedData(location)));
  location.set_stored_length(static_cast<uint32_t>(chunk.bytes.size()));
  location.set_crc32c(Crc32c(chunk.bytes));
  return chunk;
}

absl::StatusOr<PackedChunk> ChunkCipher::Decrypt(const Fingerprint& fingerprint,
                                                 const PackedChunk& frame) const {
  ASSIGN_OR_RETURN(const Buffer bytes,
                   KeyOf(fingerprint, frame.location)
                       .Decrypt(frame.bytes, BytesOf(AssociatedData(frame.location))));
  PackedChunk plain{std::string(bytes.view()), frame.location};
  plain.location.set_codec(frame.location.codec() == pb::CODEC_ENCRYPTED_ZSTD ? pb::CODEC_ZSTD
                                                                              : pb::CODEC_RAW);
  plain.location.set_stored_length(static_cast<uint32_t>(plain.bytes.size()));
  plain.location.set_crc32c(Crc32c(plain.bytes));
  plain.location.clear_frame_salt();
  return plain;
}

absl::StatusOr<Buffer> ChunkCipher::Unpack(const Fingerprint& fingerprint, std::string_view stored,
                                           const pb::ChunkLocation& location, size_t wanted) const {
  absl::StatusOr<Buffer> plain =
      KeyOf(fingerprint, location).Decrypt(stored, BytesOf(AssociatedData(location)));
  if (!plain.ok()) return Annotate(plain.status(), "a chunk");
  if (location.codec() == pb::CODEC_ENCRYPTED_ZSTD)
    return Decompress(plain->view(), location.length(), wanted);
  if (plain->size() == location.length()) return plain;
  return absl::DataLossError("a chunk does not have its recorded length");
}

Fingerprint VolumeFingerprint(const ChunkCipher* cipher, std::string_view content) {
  const Fingerprint plain = Fingerprint::Of(content);
  return cipher == nullptr ? plain : cipher->KeyedFingerprint(plain);
}

}  // namespace evenfs
