#include <iostream>

#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "proto/history.pb.h"
#include "tools/cli/table.h"
#include "tools/flags/subject.h"
#include "tools/report/snapshots.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

namespace {

struct VersionsFlags {
  std::string path;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunVersions(VersionsFlags& flags) {
  pb::ListVersionsRequest request;
  ASSIGN_OR_RETURN(*request.mutable_file(), FindPlace(flags.path, flags.admin));
  ASSIGN_OR_RETURN(const auto list, flags.admin.Ask(request, absl::InfiniteDuration()));
  const SnapshotPaths paths(flags.admin);
  Json json = {{"versions", Json::array()}, {"exists", list.exists()}};
  std::vector<std::vector<std::string>> rows = {
      {"FIRST BACKED UP", "LAST BACKED UP", "SNAPSHOTS", "SIZE", "COPY IT FROM"}};
  std::string note = list.exists() ? "No snapshot has the live version.\n" : "It is deleted now.\n";
  for (const pb::ListVersionsResponse::Version& version : list.versions()) {
    const std::string path = paths.Of(version.last().name(), version.path());
    json["versions"].push_back({{"path", Printable(path)},
                                {"bytes", version.size()},
                                {"modified_time", version.mtime().seconds()},
                                {"first", LabelJson(version.first())},
                                {"last", LabelJson(version.last())},
                                {"snapshot_count", version.snapshots()},
                                {"live", version.is_live()}});
    rows.push_back({FormatDate(version.first().seconds()), FormatDate(version.last().seconds()),
                    std::to_string(version.snapshots()), FormatSize(version.size()), path});
    if (version.is_live())
      note = PrintableLine("The live version is the one in " + version.last().name() + ".");
  }
  std::cout << (flags.admin.json ? Dump(json)
                                 : (rows.size() == 1 ? "" : FormatTable("llrrl", rows)) + note);
  return ExitCode::kDone;
}

}  // namespace

void AddVersions(const Command& parent) {
  const Command command = parent.Verb(
      "versions", "List the different contents that a file has in the snapshots",
      fmt::format("{}\nExample:\n  evenfs versions /mnt/backup/web/etc/fstab", kSubjectHelp));
  auto flags = std::make_shared<VersionsFlags>();
  command.Required("PATH", "", flags->path, "A file, which may have been deleted");
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunVersions(*flags); });
}

}  // namespace evenfs::tools
