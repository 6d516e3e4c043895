#include "common/chunk/codec.h"

#include <zstd.h>

#include <array>
#include <memory>

#include "common/base/status.h"
#include "common/io/crc32c.h"

namespace evenfs {
namespace {

// Returns the compressed bytes, which are valid until this thread's next call. Returns an empty
// view if compression saves less than 1/64, since decompressing would not be worth a reader's time.
std::string_view Compress(std::string_view content, uint32_t level) {
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  thread_local std::string buffer;
  buffer.resize(std::max(buffer.size(), ZSTD_compressBound(content.size())));
  const size_t size = ZSTD_compressCCtx(context.get(), buffer.data(), buffer.size(), content.data(),
                                        content.size(), static_cast<int>(level));
  CHECK(ZSTD_isError(size) == 0);
  return {buffer.data(), size < content.size() - content.size() / 64 ? size : 0};
}

}  // namespace

bool LooksRandom(std::string_view content) {
  constexpr size_t kRuns = 128;
  constexpr size_t kRunBytes = 8;
  // Random data gives 2,046 equal pairs, give or take 45.
  constexpr uint32_t kMaxEqualPairs = 2200;
  if (content.size() < 4 * kRuns * kRunBytes) return false;
  std::array<uint16_t, 256> seen{};
  uint32_t equal_pairs = 0;
  for (size_t run = 0; run < kRuns; ++run) {
    for (const unsigned char byte : content.substr(run * content.size() / kRuns, kRunBytes))
      equal_pairs += seen[byte]++;
  }
  return equal_pairs <= kMaxEqualPairs;
}

absl::StatusOr<Buffer> Decompress(std::string_view stored, size_t length, size_t wanted) {
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  // Stopping early costs a copy, and saves nothing within zstd's last block.
  if (wanted >= length || wanted / ZSTD_BLOCKSIZE_MAX == (length - 1) / ZSTD_BLOCKSIZE_MAX) {
    Buffer content(length);
    if (ZSTD_decompressDCtx(context.get(), content.data(), length, stored.data(), stored.size()) ==
        length)
      return content;
  } else if (ZSTD_getFrameContentSize(stored.data(), stored.size()) == length &&
             ZSTD_isError(ZSTD_DCtx_reset(context.get(), ZSTD_reset_session_only)) == 0) {
    Buffer start(wanted);
    ZSTD_inBuffer in{stored.data(), stored.size(), 0};
    ZSTD_outBuffer out{start.data(), wanted, 0};
    if (ZSTD_isError(ZSTD_decompressStream(context.get(), &out, &in)) == 0 && out.pos == wanted)
      return start;
  }
  return absl::DataLossError("a chunk does not decompress to its recorded length");
}

PackedChunk PackChunk(std::string_view content, uint32_t zstd_level) {
  const std::string_view compressed =
      zstd_level == 0 || LooksRandom(content) ? "" : Compress(content, zstd_level);
  PackedChunk chunk{.bytes = std::string(compressed.empty() ? content : compressed)};
  chunk.location.set_codec(compressed.empty() ? pb::CODEC_RAW : pb::CODEC_ZSTD);
  chunk.location.set_length(static_cast<uint32_t>(content.size()));
  chunk.location.set_stored_length(static_cast<uint32_t>(chunk.bytes.size()));
  chunk.location.set_crc32c(Crc32c(chunk.bytes));
  return chunk;
}

bool IsIntact(std::string_view stored, const pb::ChunkLocation& location) {
  return !location.corrupt() && stored.size() == location.stored_length() &&
         Crc32c(stored) == location.crc32c();
}

absl::StatusOr<Buffer> UnpackChunk(std::string_view stored, const pb::ChunkLocation& location,
                                   size_t wanted) {
  if (!IsIntact(stored, location)) return absl::DataLossError("a chunk fails its checksum");
  if (location.codec() == pb::CODEC_ZSTD) return Decompress(stored, location.length(), wanted);
  if (location.codec() == pb::CODEC_RAW && stored.size() == location.length()) {
    return Buffer(stored);
  }
  return absl::DataLossError("a chunk has a codec that this evenfs does not know");
}

}  // namespace evenfs
