#pragma once

#include <filesystem>
#include <string>

#include "absl/status/statusor.h"

namespace evenfs {

// The content of a file or a pipe, of up to a mebibyte, without what an editor may have changed:
// a byte-order mark, UTF-16, CRLF, and white space at its ends. Fails if nothing is left.
absl::StatusOr<std::string> ReadSecretFile(const std::filesystem::path& path);

}  // namespace evenfs
