#pragma once

#include <cstdlib>
#include <string>

namespace evenfs {

// Returns the value of an environment variable, or an empty string if it is not set.
inline std::string GetEnv(const char* name) {
  const char* value = secure_getenv(name);
  return value == nullptr ? "" : value;
}

// Undoes what a caller may have left in an unusual state: closed standard streams, and signals that
// are ignored or blocked. It also makes gRPC resolve host names as other programs do. Call it
// first, before any thread is started or any file is opened.
void NormalizeEnvironment();

}  // namespace evenfs
