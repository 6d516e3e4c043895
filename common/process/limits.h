// Resource limits: the descriptors, threads and memory that a serving process needs.
#pragma once

#include <cstdint>

#include "absl/status/status.h"

namespace evenfs {

// Raises the soft limits to the hard limits. Fails, with a message that says what to do, if a hard
// limit is too low.
absl::Status RaiseLimits();

// Returns how many descriptors this process may have open at once.
uint64_t DescriptorLimit();

// Fails with Unavailable if the process cannot open a few more descriptors now.
absl::Status CheckDescriptors();

}  // namespace evenfs
