// Paths from the root of a volume. They start with a slash, and only the root's ends with one.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace evenfs {

// Whether `inner` is `outer` or lies below it.
inline bool IsAtOrBelow(std::string_view inner, std::string_view outer) {
  return outer == "/" ||
         (inner.starts_with(outer) && (inner.size() == outer.size() || inner[outer.size()] == '/'));
}

// Returns the path that lies below `to` as `path` lies at or below `from`.
std::string MovePath(std::string_view path, std::string_view from, std::string_view to);

std::vector<std::string> SplitPath(std::string_view path);
// Returns a relative path, which is empty if there are no names.
std::string JoinNames(std::span<const std::string> names);

}  // namespace evenfs
