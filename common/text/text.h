// Text that people have typed, or are shown.
#pragma once

#include <string>
#include <string_view>

namespace evenfs {

// Lower case, without a byte-order mark or white space around it.
std::string Normalize(std::string_view text);

// Escapes control characters and invalid UTF-8, so that the text cannot steer a terminal.
std::string Printable(std::string_view text);

inline bool IsPrintable(std::string_view text) { return Printable(text) == text; }

inline std::string PrintableLine(std::string_view text) { return Printable(text) + "\n"; }

}  // namespace evenfs
