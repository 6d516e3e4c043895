#include "client/mount_options.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <array>
#include <span>

#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::client {
namespace {

// The kernel applies these, and a remount can change them.
constexpr auto kKernelOptions = std::to_array<std::string_view>(
    {"ro", "rw", "suid", "nosuid", "dev", "nodev", "exec", "noexec"});
// These are accepted and ignored. They describe the default, concern access times, which reading
// never changes, or are meant for mount(8) itself.
constexpr auto kIgnoredOptions = std::to_array<std::string_view>({"",
                                                                  "defaults",
                                                                  "default_permissions",
                                                                  "atime",
                                                                  "noatime",
                                                                  "diratime",
                                                                  "nodiratime",
                                                                  "relatime",
                                                                  "norelatime",
                                                                  "strictatime",
                                                                  "nostrictatime",
                                                                  "lazytime",
                                                                  "nolazytime",
                                                                  "iversion",
                                                                  "noiversion",
                                                                  "silent",
                                                                  "loud",
                                                                  "nomand",
                                                                  "symfollow",
                                                                  "acl",
                                                                  "user_xattr",
                                                                  "seclabel",
                                                                  "auto",
                                                                  "noauto",
                                                                  "nofail",
                                                                  "_netdev",
                                                                  "user",
                                                                  "users",
                                                                  "nouser",
                                                                  "owner",
                                                                  "noowner",
                                                                  "group",
                                                                  "nogroup"});
constexpr auto kIgnoredPrefixes = std::to_array<std::string_view>(
    {"x-", "comment=", "user=", "helper=", "uhelper=", "user_id=", "group_id="});
constexpr auto kSelinuxPrefixes =
    std::to_array<std::string_view>({"context=", "fscontext=", "defcontext=", "rootcontext="});

bool StartsWithAny(std::string_view option, std::span<const std::string_view> prefixes) {
  return std::ranges::any_of(prefixes, [&](auto prefix) { return option.starts_with(prefix); });
}

// A comma between double quotes belongs to its option.
std::vector<std::string> SplitOptions(const std::string& list) {
  std::vector<std::string> options(1);
  for (bool quoted = false; const char each : list) {
    quoted ^= each == '"';
    if (each == ',' && !quoted) {
      options.emplace_back();
    } else {
      options.back() += each;
    }
  }
  return options;
}

// Parses an option of the form NAME=SECONDS.
absl::StatusOr<absl::Duration> ParseSecondsOption(const std::string& option) {
  const size_t equals = option.find('=');
  const uint32_t seconds = ParseCount(option.substr(equals + 1)).value_or(0);
  if (seconds > 0) return absl::Seconds(seconds);
  return Error(Code::kInvalidArgument, "-o {} is not understood; give seconds, like {}=60", option,
               option.substr(0, equals));
}

// Parses an option of the form NAME=SIZE.
absl::StatusOr<uint64_t> ParseSizeOption(const std::string& option, uint64_t minimum,
                                         uint64_t limit) {
  const absl::StatusOr<uint64_t> bytes = ParseSize(option.substr(option.find('=') + 1));
  RETURN_IF_ERROR(Annotate(bytes.status(), "-o " + option));
  if (*bytes == 0 || (*bytes >= minimum && *bytes <= limit)) return *bytes;
  return Error(Code::kInvalidArgument, "-o {} is out of range; give 0, or from {} to {}", option,
               FormatSize(minimum), FormatSize(limit));
}

// Parses an option of the form NAME=RATE.
absl::StatusOr<uint64_t> ParseRateOption(const std::string& option) {
  constexpr uint64_t kMinBytesPerSecond = 8'000;
  const std::string text = option.substr(option.find('=') + 1);
  if (text == "0") return 0;
  const absl::StatusOr<uint64_t> rate = ParseRate(text);
  RETURN_IF_ERROR(Annotate(rate.status(), "-o " + option));
  if (*rate >= kMinBytesPerSecond) return *rate;
  return Error(Code::kInvalidArgument, "-o {} is too low; give {} or more, or 0 for no limit",
               option, FormatRate(kMinBytesPerSecond));
}

// Returns false if the option is not one of those that stay fixed while a mount runs.
absl::StatusOr<bool> ParseFixedOption(const std::string& option, MountOptions& options) {
  if (option == "allow_other" || option == "allow_root") {
    options.for_kernel.push_back(option);
  } else if (option == "sync") {
    options.for_kernel.push_back(option);
    options.sync_entries = options.sync_all = true;
    options.async = false;
  } else if (option == "dirsync") {
    options.sync_entries = true;
  } else if (option == "noprefetch") {
    options.prefetch_across_files = false;
  } else if (option == "nfs_export") {
    options.nfs_export = true;
  } else if (option == "nohedge") {
    options.hedge = false;
  } else if (option == "norepack") {
    options.repack = false;
  } else if (option.starts_with("cache=")) {
    ASSIGN_OR_RETURN(options.cache_bytes, ParseSizeOption(option, kMiB, kMiB * kGiB));
  } else if (option.starts_with("known=")) {
    ASSIGN_OR_RETURN(options.known_bytes, ParseSizeOption(option, kKiB, 64 * kGiB));
  } else if (option.starts_with("bwlimit=")) {
    ASSIGN_OR_RETURN(options.bytes_per_second, ParseRateOption(option));
  } else if (option.starts_with("timeout=")) {
    ASSIGN_OR_RETURN(options.timeout, ParseSecondsOption(option));
    if (!options.wait) options.wait = std::max(options.timeout, options.start_timeout());
  } else {
    return false;
  }
  options.fixed.push_back(option);
  return true;
}

// Returns false if there is no such option.
absl::StatusOr<bool> ParseOption(const std::string& typed, MountOptions& options) {
  const std::string option = Normalize(typed);
  if (std::ranges::count(kKernelOptions, option) > 0) {
    options.for_kernel.push_back(option);
  } else if (StartsWithAny(typed, kSelinuxPrefixes)) {
    options.for_kernel.push_back(absl::StrReplaceAll(typed, {{",", "\\,"}}));
  } else if (option == "async") {
    std::erase(options.for_kernel, "sync");
    std::erase(options.fixed, "sync");
    options.sync_entries = std::ranges::count(options.fixed, "dirsync") > 0;
    options.sync_all = false;
    options.async = true;
  } else if (option == "remount") {
    options.remount = true;
  } else if (option.starts_with("wait=")) {
    ASSIGN_OR_RETURN(options.wait, ParseSecondsOption(option));
  } else if (std::ranges::count(kIgnoredOptions, option) == 0 &&
             !StartsWithAny(option, kIgnoredPrefixes)) {
    return ParseFixedOption(option, options);
  }
  return true;
}

}  // namespace

absl::StatusOr<MountOptions> MountOptions::Parse(const std::vector<std::string>& lists) {
  MountOptions options;
  bool sloppy = false;
  std::vector<std::string> unknown;
  for (const std::string& option : SplitOptions(absl::StrJoin(lists, ","))) {
    ASSIGN_OR_RETURN(const bool known, ParseOption(option, options));
    if (Normalize(option) == "sloppy") {
      sloppy = true;
    } else if (!known) {
      unknown.push_back(Normalize(option));
    }
  }
  if (!unknown.empty() && !sloppy) {
    return Error(Code::kInvalidArgument,
                 "-o {} is not a mount option; 'evenfs mount --help' lists them", unknown[0]);
  }
  for (const std::string& option : unknown) spdlog::warn("ignoring -o {}", Printable(option));
  return options;
}

bool MountOptions::read_only() const {
  const auto last = std::find_if(for_kernel.rbegin(), for_kernel.rend(), [](const auto& option) {
    return option == "ro" || option == "rw";
  });
  return last != for_kernel.rend() && *last == "ro";
}

bool MountOptions::allows_others() const { return std::ranges::count(fixed, "allow_other") > 0; }

}  // namespace evenfs::client
