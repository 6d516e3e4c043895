#include "common/text/patterns.h"

#include <fnmatch.h>

#include <algorithm>
#include <array>
#include <optional>
#include <ranges>

#include "common/text/text.h"

namespace evenfs {
namespace {

constexpr std::string_view kAnyDirectories = "**";

bool MatchesName(const std::string& part, const std::string& name) {
  // A name such as "photos [old]" is often typed as it is.
  return part == name || fnmatch(part.c_str(), name.c_str(), 0) == 0;
}

bool ConsumePrefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

}  // namespace

absl::Status Patterns::Add(std::string_view pattern) {
  Rule rule;
  std::string_view rest = pattern;
  if (ConsumePrefix(rest, "!")) {
    rule.kind = Rule::Kind::kExceptFromEarlier;
  } else if (ConsumePrefix(rest, "+ ")) {
    rule.kind = Rule::Kind::kExceptFromLater;
  } else {
    ConsumePrefix(rest, "- ");
  }
  rule.only_directories = rest.ends_with('/');
  for (const auto each : std::views::split(rest, '/')) {
    std::string part(each.begin(), each.end());
    if (!part.empty() && part != ".") rule.parts.push_back(std::move(part));
  }
  if (rule.parts.empty() || rest.find('\0') != std::string_view::npos)
    return Error(Code::kInvalidArgument, "the pattern '{}' names no file", pattern);
  if (rule.parts.back() == "***") {
    rule.parts.back() = kAnyDirectories;
  } else if (rule.parts.back() == kAnyDirectories) {
    rule.parts.emplace_back("*");  // It matches what is in a directory, but not the directory.
  }
  if (!rest.starts_with('/')) rule.parts.emplace(rule.parts.begin(), kAnyDirectories);
  rules_.push_back(std::move(rule));
  return absl::OkStatus();
}

absl::Status Patterns::AddLines(std::string_view text) {
  for (size_t begin = 0, end = 0; begin < text.size(); begin = end + 1) {
    end = std::min(text.find_first_of("\r\n", begin), text.size());
    const std::string_view line = StripSpaces(text.substr(begin, end - begin));
    if (!line.empty() && line[0] != '#' && line[0] != ';') RETURN_IF_ERROR(Add(line));
  }
  return absl::OkStatus();
}

// After a mismatch only the latest `**` needs to take one more name, so the time is quadratic at
// worst.
bool Patterns::Rule::Matches(PathNames path) const {
  if (parts.back() != kAnyDirectories && !MatchesName(parts.back(), path.back())) return false;
  std::optional<std::pair<size_t, size_t>> retry;
  size_t part = 0;
  for (size_t name = 0; name < path.size();) {
    if (part < parts.size() && parts[part] == kAnyDirectories) {
      retry.emplace(++part, name);
    } else if (part < parts.size() && MatchesName(parts[part], path[name])) {
      ++part;
      ++name;
    } else if (retry) {
      part = retry->first;
      name = ++retry->second;
    } else {
      return false;
    }
  }
  while (part < parts.size() && parts[part] == kAnyDirectories) ++part;
  return part == parts.size();
}

bool Patterns::Apply(PathNames path, bool is_directory, size_t other_start, bool selected) const {
  for (const Rule& rule : rules_) {
    const bool would_select = rule.kind != Rule::Kind::kExceptFromEarlier;
    if (would_select == selected || (rule.only_directories && !is_directory)) continue;
    // Otherwise `tmp/**` would match everything in a source that happens to lie below a `tmp`.
    const bool may_reach_above =
        rule.parts[0] != kAnyDirectories || std::ranges::count(rule.parts, kAnyDirectories) == 1;
    const bool matches = rule.Matches(path.subspan(other_start)) ||
                         (other_start > 0 && may_reach_above && rule.Matches(path));
    if (!matches) continue;
    if (rule.kind == Rule::Kind::kExceptFromLater) return false;
    selected = would_select;
  }
  return selected;
}

bool Patterns::MatchAlong(PathNames path, bool is_directory) const {
  for (size_t length = 1; length <= path.size(); ++length) {
    if (Match(path.first(length), is_directory || length < path.size(), 0)) return true;
  }
  return false;
}

// No pattern that means particular files matches all of these names.
bool Patterns::MatchEverything() const {
  constexpr size_t kMaxDepth = 4;
  const std::array<std::string, 3> unlike = {"qzjx", "~7.Q 0w-Zv", "W0_9#"};
  for (size_t depth = 1; depth <= kMaxDepth; ++depth) {
    const auto matches = [&](const std::string& name) {
      return Match(std::vector(depth, name), /*is_directory=*/true, 0);
    };
    if (std::ranges::all_of(unlike, matches)) return true;
  }
  return false;
}

}  // namespace evenfs
