// Sizes, rates, durations and counts as people type and read them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace evenfs {

// Parses a size in bytes. "10G" and "10GiB" count in powers of 1024, and "1.5 tb" in powers of
// 1000. Case does not matter.
absl::StatusOr<uint64_t> ParseSize(std::string_view text);

// Parses "100Mbit", "1 Gbps" or "50MB/s" into bytes a second. The unit must say bits or bytes.
absl::StatusOr<uint64_t> ParseRate(std::string_view text);

// Formats a size like "1.5 GiB".
std::string FormatSize(uint64_t bytes);

// Formats a rate in bits, like "100 Mbit/s".
std::string FormatRate(uint64_t bytes_per_second);

// Parses "90s", "15 min", "1.5h", "7d", "2 weeks", "0", or "never", which is an infinite duration.
absl::StatusOr<absl::Duration> ParseDuration(std::string_view text);

// Formats a duration in one unit, like "45 s", "12 min", "3 h" or "9 d".
std::string HumanDuration(absl::Duration duration);

// Formats a count with its noun, like "1 node" or "2 nodes".
std::string CountOf(uint64_t count, std::string_view noun);

// Parses a whole number that consists only of decimal digits.
absl::StatusOr<uint32_t> ParseCount(std::string_view text);

}  // namespace evenfs
