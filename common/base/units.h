// Units of size, and integer arithmetic for sizes.
#pragma once

#include <cstdint>

namespace evenfs {

inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;

constexpr uint64_t DivideRoundingUp(uint64_t a, uint64_t b) { return a / b + (a % b != 0 ? 1 : 0); }
constexpr uint64_t SaturatingMinus(uint64_t a, uint64_t b) { return a > b ? a - b : 0; }

}  // namespace evenfs
