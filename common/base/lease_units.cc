#include "common/base/lease_units.h"

#include <algorithm>
#include <climits>

namespace evenfs {

// Trailing zero bytes are omitted, so the mask of a directory's lease takes one byte.
std::string EncodeMask(const InodeMask& mask) {
  std::string bytes;
  if (mask.all()) return bytes;
  const InodeMask lowest(UCHAR_MAX);
  for (InodeMask rest = mask; rest.any() || bytes.empty(); rest >>= CHAR_BIT)
    bytes.push_back(static_cast<char>((rest & lowest).to_ulong()));
  return bytes;
}

InodeMask DecodeMask(std::string_view bytes) {
  if (bytes.empty()) return AllInodes();
  InodeMask mask;
  for (size_t i = 0; i < std::min<size_t>(bytes.size(), kInodesInUnit / CHAR_BIT); ++i)
    mask |= InodeMask(static_cast<unsigned char>(bytes[i])) << (i * CHAR_BIT);
  return mask;
}

}  // namespace evenfs
