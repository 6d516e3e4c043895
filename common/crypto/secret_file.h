#pragma once

#include <filesystem>
#include <string>

#include "absl/status/statusor.h"

namespace evenfs {

// Reads a file or a pipe of up to 1 MiB, and undoes what an editor may have changed: it drops a
// byte-order mark, and converts UTF-16 and CRLF.
absl::StatusOr<std::string> ReadTextFile(const std::filesystem::path& path);
absl::StatusOr<std::string> ReadTextFile(int descriptor, const std::string& name);
// Does the same, and trims white space from both ends. Fails if the result is empty.
absl::StatusOr<std::string> ReadSecretFile(const std::filesystem::path& path);

// Makes a file that only its owner can read, durably. Never replaces one.
absl::Status WriteNewSecretFile(const std::filesystem::path& path, std::string_view content);

}  // namespace evenfs
