#include "common/io/crc32c.h"

#include <isa-l/crc.h>

namespace evenfs {

uint32_t Crc32c(std::string_view bytes, uint32_t before) {
  auto* data = reinterpret_cast<unsigned char*>(const_cast<char*>(bytes.data()));
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), ~before);
}

}  // namespace evenfs
