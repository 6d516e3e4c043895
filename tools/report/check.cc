#include "tools/report/check.h"

#include <utility>

#include "common/base/status.h"
#include "common/text/text.h"
#include "tools/report/json.h"

namespace evenfs::tools {

std::string CheckText(const pb::CheckResponse& report) {
  std::string text;
  const auto& findings = report.findings();
  for (int i = 0; i < findings.size(); ++i) {
    text += PrintableLine(findings[i].subject() + ": " + findings[i].problem());
    // Consecutive findings with the same remedy print it only once.
    if (i + 1 == findings.size() || findings[i + 1].remedy() != findings[i].remedy()) {
      text += "  Remedy: " + Printable(findings[i].remedy()) + "\n\n";
    }
  }
  std::string result =
      report.finding_count() == 0 ? "clean" : fmt::format("{} found", report.finding_count());
  if (std::cmp_greater(report.finding_count(), findings.size())) {
    result += fmt::format(", of which the first {} are listed", findings.size());
  }
  return text +
         fmt::format("Checked {} inodes, {} chunks, {} stripes and {} shards: {}.\n",
                     report.inodes(), report.chunks(), report.stripes(), report.shards(), result) +
         (report.salvage_confirmed() ? "The salvage is confirmed, and space is freed again.\n"
                                     : "");
}

std::string CheckJson(const pb::CheckResponse& report) {
  Json findings = Json::array();
  for (const pb::Finding& finding : report.findings()) {
    findings.push_back({{"kind", finding.kind()},
                        {"subject", Printable(finding.subject())},
                        {"problem", Printable(finding.problem())},
                        {"remedy", finding.remedy()}});
  }
  return Dump({{"finding_count", report.finding_count()},
               {"findings", findings},
               {"inodes", report.inodes()},
               {"chunks", report.chunks()},
               {"stripes", report.stripes()},
               {"shards", report.shards()},
               {"salvage_confirmed", report.salvage_confirmed()}});
}

}  // namespace evenfs::tools
