#include "tools/report/status/own.h"

#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/cli/table.h"
#include "tools/report/policies.h"

namespace evenfs::tools {
namespace {

pb::GetStatusResponse WithBackupsOf(const pb::GetOwnStatusResponse& own) {
  pb::GetStatusResponse status;
  *status.mutable_backups() = own.backups();
  return status;
}

}  // namespace

std::string OwnStatusText(const pb::GetOwnStatusResponse& status) {
  const std::string backups = BackupsText(WithBackupsOf(status));
  return FormatTable(
             "ll",
             {{"Volume", status.volume()},
              {"Health", status.health() +
                             (status.health() == "healthy" ? "" : "; an admin's token shows why")},
              {"Directory", status.directory()},
              {"Snapshots", std::to_string(status.snapshots())},
              {"Available", FormatSize(status.available_bytes())}}) +
         (backups.empty() ? "\nThere has been no backup.\n" : backups);
}

std::string OwnStatusJson(const pb::GetOwnStatusResponse& status) {
  return Dump({{"volume", status.volume()},
               {"health", status.health()},
               {"directory", Printable(status.directory())},
               {"snapshot_count", status.snapshots()},
               {"available_bytes", status.available_bytes()},
               {"backups", BackupArray(WithBackupsOf(status))}});
}

}  // namespace evenfs::tools
