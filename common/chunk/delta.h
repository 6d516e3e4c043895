// A delta stores a chunk as its difference from a similar chunk, its base. It is the CRC-32C of the
// chunk's content, followed by that content as zstd compresses it with the base as its prefix. A
// base is never a delta itself. The functions are thread-safe.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/base/buffer.h"

namespace evenfs {

// Returns nullopt unless the delta is under half of what the content takes compressed alone.
std::optional<std::string> MakeDelta(std::string_view content, std::string_view base,
                                     uint32_t zstd_level);

// Fails with DataLoss unless the result has `length` bytes and matches the delta's checksum.
absl::StatusOr<Buffer> ApplyDelta(std::string_view delta, std::string_view base, size_t length);

}  // namespace evenfs
