// Helpers for text that people type or are shown.
#pragma once

#include <string>
#include <string_view>

namespace evenfs {

// Returns `text` in lower case, without a byte-order mark or surrounding white space.
std::string Normalize(std::string_view text);

// Escapes control characters and invalid UTF-8, so that the text cannot steer a terminal.
std::string Printable(std::string_view text);

inline bool IsPrintable(std::string_view text) { return Printable(text) == text; }

inline std::string PrintableLine(std::string_view text) { return Printable(text) + "\n"; }

// Returns the length of the white space character that `text` starts with, or 0 if there is none.
// No-break and zero-width spaces count, since they come along when text is copied from a web page.
size_t SpaceLength(std::string_view text);
// Returns `text` without such characters at either end.
std::string_view StripSpaces(std::string_view text);

}  // namespace evenfs
