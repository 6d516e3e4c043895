#include "common/text/volume_path.h"

#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"

namespace evenfs {

std::vector<std::string> SplitPath(std::string_view path) {
  return absl::StrSplit(absl::string_view(path.data(), path.size()), '/', absl::SkipEmpty());
}

std::string MovePath(std::string_view path, std::string_view from, std::string_view to) {
  return "/" + JoinNames(SplitPath(std::string(to) + "/" + std::string(path.substr(from.size()))));
}

std::string JoinNames(std::span<const std::string> names) {
  return absl::StrJoin(names.begin(), names.end(), "/");
}

}  // namespace evenfs
