#pragma once

#include <string>
#include <string_view>

namespace evenfs::tools {

// Escapes arbitrary bytes for use as an element's text, or in a quoted attribute.
std::string Escaped(std::string_view text);

// Returns a complete page that reloads itself. It has no script, and fetches no other resource.
std::string Document(std::string_view title, std::string_view body_markup);

}  // namespace evenfs::tools
