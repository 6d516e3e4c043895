#include <iostream>

#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/cli/table.h"
#include "tools/flags/admin_flags.h"
#include "tools/flags/subject.h"
#include "tools/report/json.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct DuFlags {
  std::vector<std::string> paths;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunDu(DuFlags& flags) {
  if (flags.paths.empty()) return absl::InvalidArgumentError("give at least one PATH");
  Json all = Json::array();
  std::vector<std::vector<std::string>> rows = {
      {"LOGICAL", "STORED", "WITH PARITY", "DELETING FREES", "PATH"}};
  for (const std::string& path : flags.paths) {
    AdminFlags admin = flags.admin;
    ASSIGN_OR_RETURN(const pb::Subject subject, FindSubject(path, admin));
    pb::GetFootprintRequest request;
    request.set_inode(subject.inode());
    request.set_path(subject.path());
    ASSIGN_OR_RETURN(const auto cost, admin.Ask(request, absl::InfiniteDuration()));
    uint64_t stored = 0;
    for (const pb::GetFootprintResponse::Part& part : cost.parts()) stored += part.bytes();
    all.push_back({{"path", Printable(path)},
                   {"files", cost.files()},
                   {"logical_bytes", cost.logical_bytes()},
                   {"stored_bytes", stored},
                   {"shared_bytes", cost.shared_bytes()},
                   {"raw_bytes", cost.raw_bytes()},
                   {"freed_bytes", cost.freed_bytes()},
                   {"sampled", cost.sampled()}});
    const auto size = [&](uint64_t bytes) {
      return (cost.sampled() ? "~" : "") + FormatSize(bytes);
    };
    rows.push_back({FormatSize(cost.logical_bytes()), size(stored), size(cost.raw_bytes()),
                    size(cost.freed_bytes()), path});
  }
  std::cout << (flags.admin.json ? Dump({{"paths", all}}) : FormatTable("rrrrl", rows));
  return ExitCode::kDone;
}

}  // namespace

void AddDu(const Command& parent) {
  const Command command = parent.Verb(
      "du", "Show what files, trees or snapshots cost, and what deleting each would free",
      fmt::format("What is stored counts chunks that others have too. Each path is judged alone, "
                  "so deleting\nseveral may free more than their sum.\n{}\nExample:\n  evenfs du "
                  "/mnt/backup/.snapshots/*",
                  kSubjectHelp));
  auto flags = std::make_shared<DuFlags>();
  command.Several("PATH", "", flags->paths, "Files or directories; a snapshot is .snapshots/NAME");
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunDu(*flags); });
}

}  // namespace evenfs::tools
