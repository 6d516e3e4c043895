#pragma once

#include <filesystem>

#include "absl/status/status.h"

namespace evenfs {

// Sends the log to standard error. EVENFS_LOG=debug makes it say more.
void LogToStderr();

// Sends the log to `file`, which is rotated so that it stays small.
absl::Status LogToFile(const std::filesystem::path& file);

}  // namespace evenfs
