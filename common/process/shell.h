#pragma once

#include <span>
#include <string>

#include "common/base/deadline.h"

namespace evenfs {

// Runs an operator's command with /bin/sh, and fails unless it exits with status 0. Pass data in
// `variables` (environment entries of the form NAME=VALUE) or in `input` (its standard input),
// never in the text of `command`. At the deadline, the command's whole process group is killed.
absl::Status RunShell(const std::string& command, std::span<const std::string> variables,
                      std::string_view input, const Deadline& deadline);

}  // namespace evenfs
