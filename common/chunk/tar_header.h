#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace evenfs {

inline constexpr size_t kTarBlockBytes = 512;

// The fields of a ustar, GNU or pax header that describe the bytes after it.
struct TarHeader {
  // Returns nullopt unless `data` starts with a whole block that has the tar magic and a correct
  // checksum.
  static std::optional<TarHeader> Parse(std::string_view data);

  uint64_t body_bytes = 0;
  // True if the body is metadata for another member, such as a long name.
  bool is_extension = false;
};

}  // namespace evenfs
