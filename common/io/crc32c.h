#pragma once

#include <cstdint>
#include <string_view>

namespace evenfs {

// The CRC-32C of `bytes`, continuing that of what came before them.
uint32_t Crc32c(std::string_view bytes, uint32_t before = 0);

}  // namespace evenfs
