#pragma once

#include <map>
#include <optional>

#include "absl/status/statusor.h"
#include "tools/cli/outline.h"

namespace evenfs::tools {

// One line of a configuration file.
struct Setting {
  std::string name;  // In lower case, and without leading dashes.
  std::optional<std::string> value;
};

absl::StatusOr<std::vector<Setting>> ReadSettings(const std::string& path);
// Returns a line from which ReadSettings gets exactly this value, and fails if there is none.
absl::StatusOr<std::string> FormatSetting(const std::string& name, const std::string& value);

// Whether one of the words is the flag `name`, which includes its dashes.
bool HasFlag(std::span<const std::string> given, const std::string& name);

// The arguments that a --config file adds to a verb's command line.
struct Configured {
  std::vector<std::string> flags;
  std::map<std::string, std::string> positionals;         // Default values, by argument name.
  std::map<std::string, std::vector<std::string>> lists;  // The same for those that take several.
};

// Reads the file named by --config in `given`, which holds the words after the verb. Returns no
// arguments if there is no such flag. A flag in `given` overrides the same flag in the file.
absl::StatusOr<Configured> ReadConfigFile(const Outline& verb, std::span<const std::string> given);

}  // namespace evenfs::tools
