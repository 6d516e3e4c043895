#include "common/text/quantities.h"

#include <array>
#include <charconv>
#include <cmath>
#include <optional>
#include <regex>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/text/text.h"

namespace evenfs {
namespace {

constexpr size_t kMaxQuantityLength = 64;

// `prefix` is one of k, m, g, t and p, or empty.
std::optional<uint64_t> Scale(const std::string& number, const std::string& prefix, bool binary) {
  const size_t power = prefix.empty() ? 0 : std::string_view("kmgtp").find(prefix) + 1;
  const long double value = std::stold(number) * std::pow(binary ? 1024.0L : 1000.0L, power);
  if (value >= 0x1p62L) return std::nullopt;
  return std::llround(value);
}

}  // namespace

absl::StatusOr<uint64_t> ParseSize(std::string_view text) {
  static const std::regex kSize(R"((\d+(?:\.\d+)?) *(?:([kmgtp])(i?b?)|b?))");
  const std::string normal = Normalize(text);
  std::smatch parts;
  if (normal.size() <= kMaxQuantityLength && std::regex_match(normal, parts, kSize)) {
    if (auto bytes = Scale(parts[1], parts[2], parts[3] != "b")) return *bytes;
  }
  return Error(Code::kInvalidArgument, "'{}' is not a size; write it like 500M, 10GiB or 1.5TB",
               text);
}

absl::StatusOr<uint64_t> ParseRate(std::string_view text) {
  static const std::regex kRate(R"((\d+(?:\.\d+)?) *([kmgtp]?)(i?)(?:(bits?(?:/s)?|bps)|b(/s)?))");
  const std::string normal = Normalize(text);
  std::smatch parts;
  if (normal.size() <= kMaxQuantityLength && std::regex_match(normal, parts, kRate)) {
    const uint64_t amount = Scale(parts[1], parts[2], parts[3] == "i").value_or(0);
    const uint64_t bytes = parts[4].matched ? amount / 8 : amount;
    if (bytes > 0) return bytes;
  }
  return Error(Code::kInvalidArgument, "'{}' is not a rate; write it like 100Mbit or 50MB/s", text);
}

std::string FormatSize(uint64_t bytes) {
  if (bytes < kKiB) return fmt::format("{} B", bytes);
  double value = static_cast<double>(bytes) / 1024;
  size_t unit = 0;
  for (; value >= 1023.95; ++unit) value /= 1024;
  return fmt::format("{:.1f} {}iB", value, std::string_view("KMGTPE")[unit]);
}

std::string FormatRate(uint64_t bytes_per_second) {
  double value = static_cast<double>(bytes_per_second) * 8 / 1000;
  size_t unit = 0;
  for (; value >= 999.5 && unit < 3; ++unit) value /= 1000;
  return fmt::format("{:.{}f} {}bit/s", value, value < 9.95 ? 1 : 0,
                     std::string_view("kMGT")[unit]);
}

absl::StatusOr<absl::Duration> ParseDuration(std::string_view text) {
  static const std::regex kDuration(
      R"((\d+(?:\.\d+)?) *(s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?|w|weeks?))");
  const std::string normal = Normalize(text);
  if (normal == "never") return absl::InfiniteDuration();
  if (normal == "0") return absl::ZeroDuration();
  std::smatch parts;
  if (normal.size() > kMaxQuantityLength || !std::regex_match(normal, parts, kDuration)) {
    return Error(Code::kInvalidArgument,
                 "'{}' is not a duration; write it like 90s, 15m, 2h, 7d or never", text);
  }
  constexpr std::array kSeconds = {1, 60, 3600, 86'400, 604'800};
  return absl::Seconds(std::stod(parts[1]) *
                       kSeconds.at(std::string_view("smhdw").find(*parts[2].first)));
}

std::string HumanDuration(absl::Duration duration) {
  const int64_t seconds = absl::ToInt64Seconds(duration);
  if (seconds < 120) return fmt::format("{} s", seconds);
  if (seconds < 7200) return fmt::format("{} min", seconds / 60);
  if (seconds < 172'800) return fmt::format("{} h", seconds / 3600);
  return fmt::format("{} d", seconds / 86'400);
}

std::string CountOf(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

absl::StatusOr<uint32_t> ParseCount(std::string_view text) {
  const std::string normal = Normalize(text);
  uint32_t count = 0;
  const char* end = normal.data() + normal.size();
  const auto [stop, error] = std::from_chars(normal.data(), end, count);
  if (error != std::errc() || stop != end) {
    return Error(Code::kInvalidArgument, "'{}' is not a whole number", text);
  }
  return count;
}

}  // namespace evenfs
