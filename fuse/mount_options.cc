#include "fuse/mount_options.h"

#include <algorithm>
#include <array>

#include "absl/strings/str_split.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::fuse {
namespace {

constexpr auto kKernelOptions = std::to_array<std::string_view>(
    {"allow_other", "allow_root", "ro", "rw", "suid", "nosuid", "dev", "nodev", "exec", "noexec"});
// These ask for what a mount does anyway.
constexpr auto kRedundantOptions =
    std::to_array<std::string_view>({"", "defaults", "default_permissions", "noatime"});

// For an option of the form NAME=SIZE.
absl::StatusOr<uint64_t> ParseSizeOption(const std::string& option, uint64_t least, uint64_t most) {
  const absl::StatusOr<uint64_t> bytes = ParseSize(option.substr(option.find('=') + 1));
  RETURN_IF_ERROR(Annotate(bytes.status(), "-o " + option));
  if (*bytes == 0 || (*bytes >= least && *bytes <= most)) return *bytes;
  return Error(Code::kInvalidArgument, "-o {} is out of range; give 0, or from {} to {}", option,
               FormatSize(least), FormatSize(most));
}

absl::Status ParseOption(const std::string& option, MountOptions& options) {
  constexpr std::string_view kTimeout = "timeout=";
  if (std::ranges::count(kKernelOptions, option) > 0) {
    options.for_kernel.push_back(option);
  } else if (option == "noprefetch") {
    options.prefetch_across_files = false;
  } else if (option == "nohedge") {
    options.hedge = false;
  } else if (option.starts_with("cache=")) {
    ASSIGN_OR_RETURN(options.cache_bytes, ParseSizeOption(option, kMiB, kMiB * kGiB));
  } else if (option.starts_with("known=")) {
    ASSIGN_OR_RETURN(options.known_bytes, ParseSizeOption(option, kKiB, 64 * kGiB));
  } else if (option.starts_with(kTimeout)) {
    const uint32_t seconds = ParseCount(option.substr(kTimeout.size())).value_or(0);
    if (seconds == 0) {
      return Error(Code::kInvalidArgument, "-o {} is not understood; give seconds, like timeout=60",
                   option);
    }
    options.timeout = absl::Seconds(seconds);
  } else if (std::ranges::count(kRedundantOptions, option) == 0) {
    return Error(Code::kInvalidArgument,
                 "-o {} is not a mount option; 'evenfs mount --help' lists them", option);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<MountOptions> MountOptions::Parse(const std::vector<std::string>& lists) {
  MountOptions options;
  for (const std::string& list : lists) {
    for (const absl::string_view option : absl::StrSplit(list, ',')) {
      RETURN_IF_ERROR(ParseOption(Normalize(std::string(option)), options));
    }
  }
  return options;
}

}  // namespace evenfs::fuse
