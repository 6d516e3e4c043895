#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace evenfs::tools {

// Lines the cells up in columns, and makes them safe for a terminal. `alignment` has an 'l' or an
// 'r' for each column.
std::string FormatTable(std::string_view alignment,
                        const std::vector<std::vector<std::string>>& rows);

// Formats a percentage like "42%". Returns an empty string if `whole` is 0.
std::string FormatShare(uint64_t part, uint64_t whole);

}  // namespace evenfs::tools
