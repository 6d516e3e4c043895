#pragma once

#include <map>

#include "absl/status/statusor.h"
#include "tools/cli/outline.h"

namespace evenfs::tools {

// What the file that a verb's --config names adds to its command line.
struct Configured {
  std::vector<std::string> flags;
  std::map<std::string, std::string> positionals;  // Defaults, by name.
};

// `given` are the words after the verb. A flag among them overrides the file.
absl::StatusOr<Configured> ReadConfigFile(const Outline& verb, std::span<const std::string> given);

}  // namespace evenfs::tools
