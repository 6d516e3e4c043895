#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/str_split.h"

namespace evenfs::test {

// A fuzzer cannot mend a checksum. So an input with this mark is taken for parts, around which the
// target puts the format's framing and checksums; any other is taken for a whole file.
inline constexpr const char* kPartMark = "~|~";

inline std::vector<std::string> PartsOf(std::string_view input) {
  return absl::StrSplit(std::string(input), kPartMark);
}

}  // namespace evenfs::test
