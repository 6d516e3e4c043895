#pragma once

#include <span>
#include <string>

#include "common/base/deadline.h"

namespace evenfs {

// Runs an operator's command with /bin/sh, and fails unless it exits with 0. What it is to be told
// goes in `variables`, as NAME=VALUE, and on its standard input, never in its text. At the deadline
// it is killed with all that it has started.
absl::Status RunShell(const std::string& command, std::span<const std::string> variables,
                      std::string_view input, const Deadline& deadline);

}  // namespace evenfs
