#pragma once

#include <string>
#include <string_view>

namespace evenfs::tools {

// Any bytes, as text in an element or in a quoted attribute.
std::string Escaped(std::string_view text);

// A whole page, which reloads itself. It has no script, and fetches nothing else.
std::string Document(std::string_view title, std::string_view body_markup);

}  // namespace evenfs::tools
