// Builds tar streams, and data that only looks like a tar stream.
#pragma once

#include <string>
#include <string_view>

#include "tests/support/random.h"

namespace evenfs::test {

std::string TarHeaderBlock(const std::string& name, uint64_t size, char type = '0');
// Returns a whole member: its header, its content and its padding.
std::string TarMember(const std::string& name, std::string_view content, char type = '0');

// Returns a random mix of members, zeros and other bytes, with headers that are false, damaged or
// misplaced.
std::string TarLookalike(Random& random, size_t length);

}  // namespace evenfs::test
