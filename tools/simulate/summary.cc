#include "tools/simulate/summary.h"

#include <fmt/format.h>

#include <numeric>

#include "common/text/quantities.h"
#include "tools/cli/table.h"
#include "tools/report/footprint.h"
#include "tools/report/json.h"

namespace evenfs::tools {
namespace {

struct Totals {
  explicit Totals(const Corpus& corpus) : deduplicated_bytes(corpus.deduplicated_bytes()) {
    for (const Corpus::Backup& backup : corpus.backups()) {
      files += backup.size();
      for (const Corpus::File& file : backup) logical_bytes += file.size;
    }
  }

  uint64_t files = 0;
  uint64_t logical_bytes = 0;
  uint64_t deduplicated_bytes = 0;
};

double MeanGap(const Trial& trial) {
  return std::reduce(trial.gaps.begin(), trial.gaps.end()) / static_cast<double>(trial.gaps.size());
}

// Every file counts alike, however long it takes.
double MeanFileChange(const Trial& trial, const Trial& first) {
  const double ratios =
      std::transform_reduce(trial.times.begin(), trial.times.end(), first.times.begin(), 0.0,
                            std::plus(), std::divides());
  return ratios / static_cast<double>(trial.times.size()) - 1;
}

std::string Percent(double share) { return fmt::format("{:.1f}%", 100 * share); }

// The plot is 500 by 250, and its origin is at (60, 270).
std::string Curve(const Trial& trial, size_t position) {
  // These differ in lightness and in dashes, as well as in hue.
  constexpr auto kStrokes =
      std::to_array<std::pair<const char*, const char*>>({{"#777777", "none"},
                                                          {"#0072b2", "none"},
                                                          {"#e69f00", "8 5"},
                                                          {"#009e73", "2 4"},
                                                          {"#cc79a7", "12 4 2 4"}});
  const auto [colour, dashes] = kStrokes.at(position % kStrokes.size());
  std::string path = "M60 270";
  double last = 0;
  for (int step = 0; step <= 500; ++step) {
    const auto count = std::ranges::upper_bound(trial.gaps, step / 500.0) - trial.gaps.begin();
    const double share = static_cast<double>(count) / static_cast<double>(trial.gaps.size());
    if (std::exchange(last, share) != share)
      path += fmt::format("H{}V{:.1f}", 60 + step, 270 - 250 * share);
  }
  const size_t y = 28 + 22 * position;
  return fmt::format(
      R"(<path d="{}H560M575 {}h28" fill="none" stroke="{}" stroke-width="2.5" stroke-dasharray="{}"/>)"
      R"(<text x="610" y="{}">{}</text>)"
      "\n",
      path, y, colour, dashes, y + 4, trial.policy);
}

}  // namespace

std::string TrialsText(const Corpus& corpus, const Site& site, std::span<const Trial> trials) {
  const Totals totals(corpus);
  std::vector<std::vector<std::string>> rows = {{"POLICY", "EVEN FILES", "MEAN GAP", "IMBALANCE",
                                                 "FILE BY FILE", "", "ALL AT ONCE", "",
                                                 "MEAN FILE"}};
  for (const Trial& trial : trials) {
    const Trial& first = trials[0];
    const auto change = [&](double share) {
      return &trial == &first ? "" : fmt::format("{:+.1f}%", 100 * share);
    };
    rows.push_back(
        {trial.policy, trial.even_share ? Percent(*trial.even_share) : "-", Percent(MeanGap(trial)),
         Percent(trial.imbalance), FormatSeconds(trial.file_seconds),
         change(trial.file_seconds / first.file_seconds - 1), FormatSeconds(trial.restore_seconds),
         change(trial.restore_seconds / first.restore_seconds - 1),
         change(MeanFileChange(trial, first))});
  }
  return fmt::format("{} on {}: {}, {}, of which {} is distinct.\n\n",
                     CountOf(corpus.backups().size(), "backup"),
                     CountOf(site.speeds.size(), "node"), CountOf(totals.files, "file"),
                     FormatSize(totals.logical_bytes), FormatSize(totals.deduplicated_bytes)) +
         FormatTable("lrrrrrrrr", rows);
}

std::string TrialsJson(const Corpus& corpus, const Site& site, std::span<const Trial> trials) {
  const Totals totals(corpus);
  Json policies = Json::object();
  for (const Trial& trial : trials) {
    policies[trial.policy] = {{"even_share", trial.even_share ? Json(*trial.even_share) : Json()},
                              {"mean_gap", MeanGap(trial)},
                              {"imbalance", trial.imbalance},
                              {"file_seconds", trial.file_seconds},
                              {"restore_seconds", trial.restore_seconds},
                              {"mean_file_change", MeanFileChange(trial, trials[0])},
                              {"placing_seconds", absl::ToDoubleSeconds(trial.placing)},
                              {"stored_bytes", std::vector<uint64_t>(trial.stored_bytes.begin(),
                                                                     trial.stored_bytes.end())}};
  }
  return Dump({{"backups", corpus.backups().size()},
               {"files", totals.files},
               {"logical_bytes", totals.logical_bytes},
               {"deduplicated_bytes", totals.deduplicated_bytes},
               {"bytes_per_second", std::vector<uint64_t>(site.speeds.begin(), site.speeds.end())},
               {"policies", policies}});
}

std::string GapsSvg(std::span<const Trial> trials) {
  std::string svg =
      R"svg(<svg xmlns="http://www.w3.org/2000/svg" width="690" height="320" font-family="sans-serif" font-size="13">
<title>The distribution of the files' gaps</title>
<rect width="690" height="320" fill="white"/>
<text x="310" y="310" text-anchor="middle">Gap</text>
<text x="-145" y="14" text-anchor="middle" transform="rotate(-90)">Files with at most that gap</text>
)svg";
  for (int tick = 0; tick <= 5; ++tick) {
    svg += fmt::format(R"(<path d="M{0} 20V270M60 {1}H560" stroke="#dddddd"/>)"
                       R"(<text x="{0}" y="288" text-anchor="middle">{3}%</text>)"
                       R"(<text x="54" y="{2}" text-anchor="end">{3}%</text>)"
                       "\n",
                       60 + 100 * tick, 270 - 50 * tick, 274 - 50 * tick, 20 * tick);
  }
  for (size_t position = 0; position < trials.size(); ++position)
    svg += Curve(trials[position], position);
  return svg + "</svg>\n";
}

}  // namespace evenfs::tools
