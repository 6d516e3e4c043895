#include "tools/report/recovery.h"

#include "absl/strings/str_join.h"
#include "common/base/status.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/report/json.h"

namespace evenfs::tools {

std::string RecoveryText(const server::Recovered& recovered, const std::string& directory) {
  std::string text = PrintableLine(fmt::format(
      "Recovered volume {} into {}, as it was at {}: {} with {}.", recovered.volume.id(), directory,
      FormatDate(recovered.seconds), CountOf(recovered.ledger.inodes(), "inode"),
      FormatSize(recovered.ledger.logical_bytes())));
  if (!recovered.missing.empty()) {
    text += PrintableLine(
        fmt::format("Not among the disks: {}.", absl::StrJoin(recovered.missing, ", ")));
  }
  return text +
         (recovered.volume.embedded()
              ? "Open it with 'evenfs up MOUNTPOINT --data DIR'.\n"
              : "Start 'evenfs serve meta' on it, then the nodes, and mount the volume again.\n");
}

std::string RecoveryJson(const server::Recovered& recovered) {
  return Dump({{"volume", recovered.volume.id()},
               {"time", recovered.seconds},
               {"inodes", recovered.ledger.inodes()},
               {"logical_bytes", recovered.ledger.logical_bytes()},
               {"missing_nodes", recovered.missing}});
}

}  // namespace evenfs::tools
