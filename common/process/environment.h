#pragma once

#include <cstdlib>
#include <string>

namespace evenfs {

// Empty if it is not set.
inline std::string Variable(const char* name) {
  const char* value = secure_getenv(name);
  return value == nullptr ? "" : value;
}

}  // namespace evenfs
