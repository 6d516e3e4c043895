// The descriptors, threads and memory that a serving process needs.
#pragma once

#include <cstdint>

#include "absl/status/status.h"

namespace evenfs {

// Raises the soft limits to the hard ones. Fails, with the remedy, if one of those is too low.
absl::Status RaiseLimits();

// How many descriptors this process may have open now.
uint64_t DescriptorLimit();

// Fails with Unavailable if the process cannot open a few more descriptors now.
absl::Status CheckDescriptors();

}  // namespace evenfs
