#include "tools/report/footprint.h"

#include <fmt/format.h>

#include <cmath>

#include "common/text/quantities.h"
#include "placement/measure.h"
#include "tools/cli/table.h"
#include "tools/report/json.h"

namespace evenfs::tools {
namespace {

constexpr double kBarWidth = 40;

bool KnowsSpeeds(const pb::GetFootprintResponse& footprint) {
  return !footprint.parts().empty() && footprint.parts(0).node().speed() > 0;
}

placement::ReadTime Predict(const pb::GetFootprintResponse& footprint) {
  std::vector<double> loads;
  std::vector<double> speeds;
  for (const pb::GetFootprintResponse::Part& part : footprint.parts()) {
    loads.push_back(static_cast<double>(part.bytes()));
    speeds.push_back(std::max(static_cast<double>(part.node().speed()), 1.0));
  }
  return {loads, speeds};
}

std::string BarChart(const pb::GetFootprintResponse& footprint) {
  double limit = 1;
  for (const auto& part : footprint.parts())
    limit = std::max(limit, static_cast<double>(part.bytes()));
  std::vector<std::vector<std::string>> rows = {{"NODE", "SPEED", "TIME", "BYTES"}};
  for (const auto& part : footprint.parts()) {
    const pb::NodeStatus& node = part.node();
    const auto bytes = static_cast<double>(part.bytes());
    const bool timed = node.up() && node.speed() > 0;
    rows.push_back({node.record().description().name() + (node.up() ? "" : " (down)"),
                    timed ? FormatRate(node.speed()) : "-",
                    timed ? FormatSeconds(bytes / static_cast<double>(node.speed())) : "-",
                    FormatSize(part.bytes()),
                    std::string(static_cast<size_t>(std::ceil(kBarWidth * bytes / limit)), '#')});
  }
  return FormatTable("lrrrl", rows);
}

}  // namespace

std::string FormatSeconds(double seconds) {
  if (seconds >= 1000) return HumanDuration(absl::Seconds(seconds));
  return seconds < 1 ? fmt::format("{:.0f} ms", std::ceil(seconds * 1000))
                     : fmt::format("{:.1f} s", seconds);
}

std::string FootprintText(const pb::GetFootprintResponse& footprint) {
  const placement::ReadTime time = Predict(footprint);
  const auto stored = static_cast<uint64_t>(time.bytes);
  const uint64_t shared = footprint.shared_bytes();
  return FormatTable(
             "lrl",
             {{"Logical", FormatSize(footprint.logical_bytes()),
               "in " + CountOf(footprint.files(), "file")},
              {"Deduplicated", FormatSize(footprint.deduplicated_bytes()),
               footprint.sampled() ? "its distinct chunks, from a sample" : "its distinct chunks"},
              {"Stored", FormatSize(stored), "those chunks compressed, without parity"},
              {"Shared", FormatSize(shared),
               shared == 0 ? "with other files"
                           : FormatShare(shared, stored) + " of that, with other files"},
              {"Read time", KnowsSpeeds(footprint) ? FormatSeconds(time.seconds) : "?",
               KnowsSpeeds(footprint) ? "if the nodes are the limit"
                                      : "run 'evenfs node probe' first"},
              {"Gap", fmt::format("{:.0f}%", 100 * time.gap),
               "of that time would be saved by a perfect spread"}}) +
         "\n" + BarChart(footprint);
}

std::string FootprintJson(const pb::GetFootprintResponse& footprint) {
  const placement::ReadTime time = Predict(footprint);
  Json nodes = Json::array();
  for (const pb::GetFootprintResponse::Part& part : footprint.parts()) {
    nodes.push_back({{"name", part.node().record().description().name()},
                     {"state", part.node().up() ? "up" : "down"},
                     {"bytes", part.bytes()},
                     {"bytes_per_second", part.node().speed()}});
  }
  return Dump({{"files", footprint.files()},
               {"logical_bytes", footprint.logical_bytes()},
               {"deduplicated_bytes", footprint.deduplicated_bytes()},
               {"stored_bytes", static_cast<uint64_t>(time.bytes)},
               {"shared_bytes", footprint.shared_bytes()},
               {"sampled", footprint.sampled()},
               {"gap", time.gap},
               {"read_seconds", KnowsSpeeds(footprint) ? Json(time.seconds) : Json()},
               {"nodes", nodes}});
}

}  // namespace evenfs::tools
