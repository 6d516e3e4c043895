#include "server/service/volume_options.h"

#include <algorithm>
#include <array>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/chunk/chunker.h"
#include "common/stripe/erasure_code.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "common/version/program.h"

namespace evenfs::server {
namespace {

constexpr uint32_t kDefaultZstdLevel = 2;
constexpr uint32_t kHighestZstdLevel = 19;

constexpr auto kPolicies =
    std::to_array<std::pair<std::string_view, pb::Placement>>({{"adaptive", pb::PLACEMENT_ADAPTIVE},
                                                               {"cedp", pb::PLACEMENT_CEDP},
                                                               {"edp", pb::PLACEMENT_EDP},
                                                               {"baseline", pb::PLACEMENT_BASELINE},
                                                               {"hash", pb::PLACEMENT_HASH}});

// Returns the text before the separator and, if there is a separator, the text after it.
std::pair<std::string, std::optional<std::string>> Split(std::string_view text, char separator) {
  const size_t at = text.find(separator);
  if (at == std::string_view::npos) return {Normalize(text), std::nullopt};
  return {Normalize(text.substr(0, at)), Normalize(text.substr(at + 1))};
}

absl::Status ParseCode(std::string_view text, pb::VolumeOptions& options) {
  const auto [data, parity] = Split(text, '+');
  options.set_data_shards(ParseCount(data).value_or(0));
  options.set_parity_shards(ParseCount(parity.value_or("")).value_or(0));
  if (options.data_shards() > 0 && options.parity_shards() > 0 &&
      uint64_t{options.data_shards()} + options.parity_shards() <= kMaxShards) {
    return absl::OkStatus();
  }
  return Error(Code::kInvalidArgument,
               "--code '{}' is impossible; write DATA+PARITY, like 4+2, with at least 1 of each "
               "and at most {} in all",
               text, kMaxShards);
}

absl::Status ParseChunking(std::string_view text, pb::VolumeOptions& options) {
  const auto [kind, size] = Split(text, ':');
  const uint64_t bytes = ParseSize(size.value_or(kind == "cdc" ? "32K" : "4K")).value_or(0);
  if ((kind != "cdc" && kind != "fixed") || bytes < kMinChunkSetting || bytes > kMaxChunkSetting) {
    return Error(Code::kInvalidArgument,
                 "--chunking '{}' is not understood; write cdc:SIZE or fixed:SIZE, like cdc:32K, "
                 "with a size from {} to {}",
                 text, FormatSize(kMinChunkSetting), FormatSize(kMaxChunkSetting));
  }
  options.set_chunking(kind == "cdc" ? pb::CHUNKING_CDC : pb::CHUNKING_FIXED);
  options.set_chunk_bytes(static_cast<uint32_t>(bytes));
  return absl::OkStatus();
}

absl::Status ParseCompression(std::string_view text, pb::VolumeOptions& options) {
  const auto [kind, given] = Split(text, ':');
  if (kind == "none" && !given) return absl::OkStatus();
  options.set_zstd_level(given ? ParseCount(*given).value_or(0) : kDefaultZstdLevel);
  if (kind == "zstd" && options.zstd_level() > 0 && options.zstd_level() <= kHighestZstdLevel) {
    return absl::OkStatus();
  }
  return Error(Code::kInvalidArgument,
               "--compression '{}' is not understood; write none, zstd, or zstd:LEVEL with a level "
               "from 1 to {}",
               text, kHighestZstdLevel);
}

absl::Status ParsePlacement(std::string_view text, pb::VolumeOptions& options) {
  for (const auto& [name, policy] : kPolicies) {
    if (name != Normalize(text)) continue;
    options.set_placement(policy);
    return absl::OkStatus();
  }
  return Error(Code::kInvalidArgument,
               "--placement '{}' is not available; choose adaptive, cedp, edp, baseline or hash",
               text);
}

}  // namespace

absl::StatusOr<pb::VolumeOptions> ParseVolumeFlags(const VolumeFlags& flags) {
  pb::VolumeOptions options;
  RETURN_IF_ERROR(ParseCode(flags.code.value_or("4+2"), options));
  RETURN_IF_ERROR(ParseChunking(flags.chunking.value_or("cdc"), options));
  RETURN_IF_ERROR(ParseCompression(flags.compression.value_or("zstd"), options));
  RETURN_IF_ERROR(ParsePlacement(flags.placement.value_or("adaptive"), options));
  RETURN_IF_ERROR(ParseFeaturesFlag(flags).status());
  return options;
}

absl::StatusOr<Features> ParseFeaturesFlag(const VolumeFlags& flags) {
  const std::string choice = Normalize(flags.features.value_or("current"));
  if (choice == "current") return Features::Known();
  if (choice == "none") return Features();
  return Error(Code::kInvalidArgument,
               "--features '{}' is not understood; write current, or none for a volume that evenfs "
               "{} can use too",
               flags.features.value_or(""), kFirstVersion);
}

VolumeFlags FormatVolumeOptions(const pb::VolumeOptions& options) {
  const uint32_t bytes = options.chunk_bytes();
  VolumeFlags flags{
      .code = fmt::format("{}+{}", options.data_shards(), options.parity_shards()),
      .chunking =
          fmt::format("{}:{}", options.chunking() == pb::CHUNKING_CDC ? "cdc" : "fixed",
                      bytes % kKiB == 0 ? fmt::format("{}K", bytes / kKiB) : std::to_string(bytes)),
      .compression =
          options.zstd_level() == 0 ? "none" : fmt::format("zstd:{}", options.zstd_level()),
      .placement = "unknown"};
  for (const auto& [name, policy] : kPolicies) {
    if (policy == options.placement()) flags.placement = name;
  }
  return flags;
}

absl::Status CheckVolumeFlags(const VolumeFlags& flags, const pb::VolumeOptions& stored) {
  ASSIGN_OR_RETURN(const pb::VolumeOptions parsed, ParseVolumeFlags(flags));
  const VolumeFlags wanted = FormatVolumeOptions(parsed);
  const VolumeFlags actual = FormatVolumeOptions(stored);
  for (const auto& [name, flag] :
       {std::pair("code", &VolumeFlags::code), std::pair("chunking", &VolumeFlags::chunking),
        std::pair("compression", &VolumeFlags::compression),
        std::pair("placement", &VolumeFlags::placement)}) {
    if (!(flags.*flag) || wanted.*flag == actual.*flag) continue;
    return Error(Code::kFailedPrecondition,
                 "this volume was made with --{0} {1}, not {2}; leave --{0} out, or make a new "
                 "volume with another --data directory",
                 name, (actual.*flag).value_or(""), (wanted.*flag).value_or(""));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
