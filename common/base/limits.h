// What a mount keeps an inode within, and the server checks.
#pragma once

#include "common/base/units.h"

namespace evenfs {

inline constexpr uint64_t kLargestFileBytes = uint64_t{1} << 50;
// They travel with every change of their inode. This has room for the largest value Linux allows.
inline constexpr size_t kMostXattrBytes = 128 * kKiB;

}  // namespace evenfs
