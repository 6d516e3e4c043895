// Sizes, rates, durations and counts as people type and read them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace evenfs {

// "10G" and "10GiB" count in powers of 1024, "1.5 tb" in powers of 1000. Case does not matter.
absl::StatusOr<uint64_t> ParseSize(std::string_view text);

// Bytes a second, from "100Mbit", "1 Gbps" or "50MB/s". The unit must say bits or bytes.
absl::StatusOr<uint64_t> ParseRate(std::string_view text);

// "1.5 GiB".
std::string FormatSize(uint64_t bytes);

// "100 Mbit/s", from bytes a second.
std::string FormatRate(uint64_t bytes_per_second);

// "90s", "15 min", "1.5h", "7d" or "2 weeks"; "0"; or "never", which is infinite.
absl::StatusOr<absl::Duration> ParseDuration(std::string_view text);

// "45 s", "12 min", "3 h" or "9 d".
std::string HumanDuration(absl::Duration duration);

// "1 node", "2 nodes".
std::string CountOf(uint64_t count, std::string_view noun);

// Decimal digits alone.
absl::StatusOr<uint32_t> ParseCount(std::string_view text);

}  // namespace evenfs
