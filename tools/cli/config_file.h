#pragma once

#include <map>

#include "absl/status/statusor.h"
#include "tools/cli/outline.h"

namespace evenfs::tools {

// The arguments that a --config file adds to a verb's command line.
struct Configured {
  std::vector<std::string> flags;
  std::map<std::string, std::string> positionals;  // Default values, by argument name.
};

// Reads the file named by --config in `given`, which holds the words after the verb. Returns no
// arguments if there is no such flag. A flag in `given` overrides the same flag in the file.
absl::StatusOr<Configured> ReadConfigFile(const Outline& verb, std::span<const std::string> given);

}  // namespace evenfs::tools
