#pragma once

#include <filesystem>

#include "absl/status/status.h"

namespace evenfs {

// Sends the log to standard error. Setting EVENFS_LOG=debug adds debug messages.
void LogToStderr();

// Sends the log to `file`, which is rotated so that it stays small.
absl::Status LogToFile(const std::filesystem::path& file);

}  // namespace evenfs
