#pragma once

#include <cstdint>
#include <string_view>

namespace evenfs {

// Returns the CRC-32C of `bytes`. To continue a checksum, pass the CRC of the earlier bytes as
// `before`.
uint32_t Crc32c(std::string_view bytes, uint32_t before = 0);

}  // namespace evenfs
