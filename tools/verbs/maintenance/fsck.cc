#include <iostream>

#include "common/base/status.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/check.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct FsckFlags {
  AdminFlags admin;
  bool deep = false;
  bool confirm_salvage = false;
};

absl::StatusOr<ExitCode> Fsck(const FsckFlags& flags) {
  pb::CheckRequest request;
  request.set_deep(flags.deep);
  request.set_confirm_salvage(flags.confirm_salvage);
  // There is no timeout, because the time grows with the volume's size. Pings detect a dead server.
  ASSIGN_OR_RETURN(const auto report, flags.admin.Ask(request, absl::InfiniteDuration()));
  std::cout << (flags.admin.json ? CheckJson(report) : CheckText(report));
  return report.finding_count() == 0 ? ExitCode::kDone : ExitCode::kDegraded;
}

}  // namespace

void AddFsck(const Command& parent) {
  const Command command = parent.Verb(
      "fsck", "Cross-check directories, recipes, reference counts, stripes and shards",
      fmt::format(
          "It checks what has been committed, while the volume is in use. It mends nothing,\n"
          "but notes damaged shards, for repair to rebuild.\n"
          "{}Exits with 3 if it finds anything.",
          kVolumeLookupHelp));
  auto flags = std::make_shared<FsckFlags>();
  flags->admin.AddTo(command);
  command.Flag("--deep", flags->deep, "Have the nodes read every shard, and check its checksums");
  command.Flag("--confirm-salvage", flags->confirm_salvage,
               "Accept a salvaged volume as it is, so that it deletes data again");
  command.OnRun([flags] { return Fsck(*flags); });
}

}  // namespace evenfs::tools
