// What a mount keeps an inode within, and the server checks.
#pragma once

#include "common/base/units.h"

namespace evenfs {

inline constexpr uint64_t kLargestFileBytes = uint64_t{1} << 50;
inline constexpr size_t kMostXattrBytes = 128 * kKiB;

}  // namespace evenfs
