#include "common/chunk/cipher.h"

#include "common/base/status.h"
#include "common/io/crc32c.h"
#include "common/io/envelope.h"

namespace evenfs {
namespace {

std::array<uint32_t, 2> SealedWith(const pb::ChunkLocation& location) {
  return {static_cast<uint32_t>(location.codec()), location.length()};
}

}  // namespace

Fingerprint ChunkCipher::Name(const Fingerprint& plain) const {
  return Fingerprint::At(naming_.Derive(plain.bytes()).bytes(), 0);
}

PackedChunk ChunkCipher::Seal(const Fingerprint& name, PackedChunk chunk) const {
  pb::ChunkLocation& location = chunk.location;
  location.set_codec(location.codec() == pb::CODEC_ZSTD ? pb::CODEC_SEALED_ZSTD
                                                        : pb::CODEC_SEALED_RAW);
  chunk.bytes = sealing_.Derive(name.bytes()).Seal(chunk.bytes, BytesOf(SealedWith(location)));
  location.set_stored_length(static_cast<uint32_t>(chunk.bytes.size()));
  location.set_crc32c(Crc32c(chunk.bytes));
  return chunk;
}

absl::StatusOr<Buffer> ChunkCipher::Unpack(const Fingerprint& name, std::string_view stored,
                                           const pb::ChunkLocation& location) const {
  absl::StatusOr<Buffer> plain =
      sealing_.Derive(name.bytes()).Open(stored, BytesOf(SealedWith(location)));
  if (!plain.ok()) return Annotate(plain.status(), "a chunk");
  if (location.codec() == pb::CODEC_SEALED_ZSTD)
    return Decompress(plain->view(), location.length());
  if (plain->size() == location.length()) return plain;
  return absl::DataLossError("a chunk does not have its recorded length");
}

}  // namespace evenfs
