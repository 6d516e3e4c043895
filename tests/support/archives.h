// Tar streams, and what only looks like them.
#pragma once

#include <string>
#include <string_view>

#include "tests/support/random.h"

namespace evenfs::test {

std::string TarHeaderBlock(const std::string& name, uint64_t size, char type = '0');
// With its header and its padding.
std::string TarMember(const std::string& name, std::string_view content, char type = '0');

// Members, zeros and other bytes, among headers that lie, are damaged or are out of place.
std::string TarLookalike(Random& random, size_t length);

}  // namespace evenfs::test
