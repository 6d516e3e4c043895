#include "common/chunk/delta.h"

#include <zstd.h>

#include <memory>

#include "common/base/status.h"
#include "common/chunk/codec.h"
#include "common/io/crc32c.h"
#include "common/io/envelope.h"

namespace evenfs {

std::optional<std::string> MakeDelta(std::string_view content, std::string_view base,
                                     uint32_t zstd_level) {
  // A delta that is this many times smaller than the content is kept without a comparison, which
  // would take longer than making it did.
  constexpr size_t kClearGain = 32;
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  Buffer compressed(ZSTD_compressBound(content.size()));
  const auto check = [](size_t result) {
    CHECK(ZSTD_isError(result) == 0);
    return result;
  };
  check(
      ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, static_cast<int>(zstd_level)));
  check(ZSTD_CCtx_refPrefix(context.get(), base.data(), base.size()));
  const size_t size = check(ZSTD_compress2(context.get(), compressed.data(), compressed.size(),
                                           content.data(), content.size()));
  std::string delta(BytesOf(Crc32c(content)));
  delta += compressed.view().substr(0, size);
  if (kClearGain * delta.size() < content.size() ||
      2 * delta.size() < PackChunk(content, zstd_level).bytes.size()) {
    return delta;
  }
  return std::nullopt;
}

absl::StatusOr<Buffer> ApplyDelta(std::string_view delta, std::string_view base, size_t length) {
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  const std::string_view checksum = delta.substr(0, sizeof(uint32_t));
  delta.remove_prefix(checksum.size());
  Buffer content(length);
  if (ZSTD_isError(ZSTD_DCtx_reset(context.get(), ZSTD_reset_session_only)) != 0 ||
      ZSTD_isError(ZSTD_DCtx_refPrefix(context.get(), base.data(), base.size())) != 0 ||
      ZSTD_decompressDCtx(context.get(), content.data(), length, delta.data(), delta.size()) !=
          length ||
      BytesOf(Crc32c(content.view())) != checksum) {
    return absl::DataLossError("a chunk that was rebuilt from a delta fails its checksum");
  }
  return content;
}

}  // namespace evenfs
