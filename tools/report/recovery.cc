#include "tools/report/recovery.h"

#include <span>

#include "absl/strings/str_join.h"
#include "common/base/status.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/report/json.h"

namespace evenfs::tools {

namespace {

std::string ListText(const std::string& heading, std::span<const std::string> paths,
                     uint64_t count) {
  if (count == 0) return "";
  std::string text = heading + "\n";
  for (const std::string& path : paths) text += PrintableLine("  " + path);
  return count > paths.size() ? text + fmt::format("  and {} more\n", count - paths.size()) : text;
}

std::string SalvageText(const server::SalvageReport& report) {
  std::string text = fmt::format(
      "The metadata backup had {}, so this is a salvage. What was changed then may be missing or "
      "out of date, and files and tokens that were deleted then may be back.\n",
      CountOf(report.gaps, "gap"));
  text += ListText("These are incomplete, and have been renamed:", report.incomplete,
                   report.incomplete_count);
  text += ListText("These are lost:", report.lost, report.lost_count);
  if (report.found_count > 0) {
    text += fmt::format("{} without a name now {} in {}.\n", CountOf(report.found_count, "inode"),
                        report.found_count == 1 ? "lies" : "lie", report.found_directory);
  }
  return text +
         "Nothing is deleted from the nodes until you have checked the files, and run 'evenfs fsck "
         "--confirm-salvage'.\n";
}

Json PathArray(std::span<const std::string> paths) {
  Json array = Json::array();
  for (const std::string& path : paths) array.push_back(Printable(path));
  return array;
}

}  // namespace

std::string RecoveryText(const server::Recovered& recovered, const std::string& directory) {
  std::string text = PrintableLine(fmt::format(
      "Recovered volume {} into {}, as it was at {}: {} with {}.", recovered.volume.id(), directory,
      FormatDate(recovered.seconds), CountOf(recovered.counters.inodes(), "inode"),
      FormatSize(recovered.counters.logical_bytes())));
  if (!recovered.missing.empty()) {
    text += PrintableLine(
        fmt::format("Not among the disks: {}.", absl::StrJoin(recovered.missing, ", ")));
  }
  if (recovered.lacks_commits) {
    text +=
        "The nodes have seen later commits than could be restored. Those changes are lost: repeat "
        "the backups that were made since then.\n";
  }
  if (recovered.salvage) {
    text += SalvageText(*recovered.salvage);
  } else if (recovered.counters.salvaged()) {
    text +=
        "This is an earlier salvage, which has not been confirmed. If you have found more disks "
        "since, move the directory aside, and repeat this with --salvage-again.\n";
  }
  return text +
         (recovered.volume.embedded()
              ? "Open it with 'evenfs up MOUNTPOINT --data DIR'.\n"
              : "Start 'evenfs serve meta' on it, then the nodes, and mount the volume again.\n");
}

std::string RecoveryJson(const server::Recovered& recovered) {
  const server::SalvageReport salvage = recovered.salvage.value_or(server::SalvageReport());
  return Dump({{"volume", recovered.volume.id()},
               {"time", recovered.seconds},
               {"inodes", recovered.counters.inodes()},
               {"logical_bytes", recovered.counters.logical_bytes()},
               {"missing_nodes", recovered.missing},
               {"lacks_commits", recovered.lacks_commits},
               {"salvaged", recovered.counters.salvaged()},
               {"incomplete_count", salvage.incomplete_count},
               {"incomplete", PathArray(salvage.incomplete)},
               {"lost_count", salvage.lost_count},
               {"lost", PathArray(salvage.lost)},
               {"found_count", salvage.found_count}});
}

}  // namespace evenfs::tools
