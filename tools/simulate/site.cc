#include "tools/simulate/site.h"

#include <random>

#include "absl/strings/str_split.h"
#include "common/base/status.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::tools {
namespace {

constexpr size_t kMaxSimulatedNodes = 4096;

using Parser = absl::StatusOr<uint64_t> (*)(std::string_view);
using Interval = std::pair<double, double>;

absl::Status TooManyNodes() {
  return Error(Code::kInvalidArgument, "at most {} nodes can be simulated", kMaxSimulatedNodes);
}

absl::StatusOr<double> ParsePositive(std::string_view text, Parser parse) {
  ASSIGN_OR_RETURN(const uint64_t amount, parse(text));
  if (amount > 0) return static_cast<double>(amount);
  return Error(Code::kInvalidArgument, "'{}' must be greater than 0", text);
}

// "5x10Mbit,1Mbit..120Mbit" gives six intervals.
absl::StatusOr<std::vector<Interval>> ParseList(const std::string& text, Parser parse) {
  std::vector<Interval> intervals;
  for (std::string item : std::vector<std::string>(absl::StrSplit(Normalize(text), ','))) {
    uint32_t count = 1;
    if (const size_t times = item.find('x'); times != std::string::npos) {
      ASSIGN_OR_RETURN(count, ParseCount(Normalize(item.substr(0, times))));
      item.erase(0, times + 1);
    }
    if (count == 0) return absl::InvalidArgumentError("a count must be 1 or more");
    if (intervals.size() + count > kMaxSimulatedNodes) return TooManyNodes();
    const size_t dots = item.find("..");
    ASSIGN_OR_RETURN(const double low, ParsePositive(item.substr(0, dots), parse));
    ASSIGN_OR_RETURN(const double high,
                     dots == std::string::npos ? low : ParsePositive(item.substr(dots + 2), parse));
    intervals.insert(intervals.end(), count, {low, high});
  }
  return intervals;
}

absl::StatusOr<std::vector<double>> Draw(const std::vector<Interval>& intervals, size_t nodes,
                                         std::string_view flag, std::mt19937& random) {
  if (intervals.size() != 1 && intervals.size() != nodes) {
    return Error(Code::kInvalidArgument,
                 "{} lists {}, and there are {}; give one value, or one for each", flag,
                 CountOf(intervals.size(), "node"), nodes);
  }
  std::vector<double> values;
  for (size_t node = 0; node < nodes; ++node) {
    const auto [low, high] = intervals[node % intervals.size()];
    values.push_back(low + (high - low) * static_cast<double>(random()) /
                               static_cast<double>(std::mt19937::max()));
  }
  return values;
}

template <typename T>
absl::StatusOr<T> About(std::string_view flag, absl::StatusOr<T> parsed) {
  RETURN_IF_ERROR(Annotate(parsed.status(), flag));
  return parsed;
}

}  // namespace

absl::StatusOr<Site> Site::Parse(const SiteFlags& flags, uint32_t width) {
  Site site;
  ASSIGN_OR_RETURN(site.seed, About("--seed", ParseCount(Normalize(flags.seed.value_or("1")))));
  ASSIGN_OR_RETURN(site.client_speed,
                   About("--client", ParsePositive(flags.client.value_or("1Gbit"), ParseRate)));
  ASSIGN_OR_RETURN(const auto links,
                   About("--links", ParseList(flags.links.value_or("100Mbit"), ParseRate)));
  ASSIGN_OR_RETURN(const auto sizes,
                   About("--capacities", ParseList(flags.capacities.value_or("100T"), ParseSize)));
  size_t nodes = std::max(links.size(), sizes.size());
  if (nodes == 1) nodes = width;
  if (flags.nodes) {
    ASSIGN_OR_RETURN(nodes, About("--nodes", ParseCount(Normalize(*flags.nodes))));
  }
  if (nodes > kMaxSimulatedNodes) return TooManyNodes();
  if (nodes < width) {
    return Error(Code::kInvalidArgument,
                 "the code needs {} nodes, not {}; add nodes, or choose another --code", width,
                 nodes);
  }
  std::mt19937 random(site.seed);
  ASSIGN_OR_RETURN(site.speeds, Draw(links, nodes, "--links", random));
  ASSIGN_OR_RETURN(site.capacities, Draw(sizes, nodes, "--capacities", random));
  return site;
}

}  // namespace evenfs::tools
