#include <iostream>

#include "common/text/text.h"
#include "common/version/features.h"
#include "tools/flags/admin_flags.h"
#include "tools/report/json.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct UpgradeFlags {
  bool force = false;
  bool dry_run = false;
  AdminFlags admin;
};

std::string UpgradeText(const pb::UpgradeResponse& upgrade, bool dry_run) {
  const std::string features = Features(upgrade.features()).ToString();
  std::string text = PrintableLine(
      upgrade.added().empty()
          ? fmt::format("The volume requires the current features already: {}.", features)
          : fmt::format("The volume {} these features: {}.",
                        dry_run ? "is ready to require" : "now requires", features));
  for (const std::string& part : upgrade.outdated()) {
    text += PrintableLine(fmt::format("The {} {} refused until it has a newer evenfs.", part,
                                      dry_run && !upgrade.added().empty() ? "would be" : "is"));
  }
  for (const std::string& pending : upgrade.pending())
    text += PrintableLine(fmt::format("The features may not be recorded everywhere: {}.", pending));
  if (!upgrade.pending().empty())
    text += "That finishes by itself once the cause is gone. Run this again to check.\n";
  if (upgrade.converted_snapshots() > 0)
    text += fmt::format("Snapshots that now share their metadata: {}.\n",
                        upgrade.converted_snapshots());
  if (!upgrade.conversion_problem().empty()) {
    text += PrintableLine(fmt::format(
        "Some snapshots are not converted: {}. They stay readable. Run this again to go on.",
        upgrade.conversion_problem()));
  }
  return text;
}

std::string UpgradeJson(const pb::UpgradeResponse& upgrade, bool dry_run) {
  return Dump({{"features", TextArray(upgrade.features())},
               {"added", TextArray(upgrade.added())},
               {"outdated", TextArray(upgrade.outdated())},
               {"pending", TextArray(upgrade.pending())},
               {"converted_snapshots", upgrade.converted_snapshots()},
               {"conversion_problem", Printable(upgrade.conversion_problem())},
               {"dry_run", dry_run}});
}

absl::StatusOr<ExitCode> Upgrade(const UpgradeFlags& flags) {
  pb::UpgradeRequest request;
  request.set_force(flags.force);
  request.set_dry_run(flags.dry_run);
  const auto upgrade = flags.admin.Ask(request, absl::InfiniteDuration());
  if (absl::IsUnimplemented(upgrade.status())) {
    return absl::FailedPreconditionError(
        "the server runs an older evenfs, or the address is not a server's; restart the server, "
        "the nodes and the mounts with this evenfs first");
  }
  RETURN_IF_ERROR(upgrade.status());
  std::cout << (flags.admin.json ? UpgradeJson(*upgrade, flags.dry_run)
                                 : UpgradeText(*upgrade, flags.dry_run));
  return upgrade->pending().empty() && upgrade->conversion_problem().empty() ? ExitCode::kDone
                                                                             : ExitCode::kDegraded;
}

}  // namespace

void AddUpgrade(const Command& parent) {
  const Command command = parent.Verb(
      "upgrade", "Switch a volume to the current features, which shuts older programs out",
      fmt::format("{}First restart the servers, nodes and mounts with the new evenfs. This checks "
                  "them all,\nand changes nothing if one cannot follow. It cannot be undone.\n"
                  "Exits with 3 if a node or the metadata backup has yet to record the change.",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<UpgradeFlags>();
  flags->admin.AddTo(command);
  command.Flag("--force", flags->force,
               "Go on even if parts that are down were last seen with an older evenfs");
  command.Flag("--dry-run", flags->dry_run, "Only check that every part can follow");
  command.OnRun([flags] { return Upgrade(*flags); });
}

}  // namespace evenfs::tools
