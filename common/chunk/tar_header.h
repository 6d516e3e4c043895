#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace evenfs {

inline constexpr size_t kTarBlockBytes = 512;

// What a header of the ustar, GNU or pax format says of the bytes that follow it.
struct TarHeader {
  // Nothing unless `data` starts with a whole block that has the magic and the right checksum.
  static std::optional<TarHeader> Parse(std::string_view data);

  uint64_t body_bytes = 0;
  bool is_extension = false;  // The body describes another member, as a long name does.
};

}  // namespace evenfs
