
#include <iostream>

#include "tools/flags/admin_flags.h"
#include "tools/flags/subject.h"
#include "tools/report/footprint.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

absl::StatusOr<ExitCode> Info(AdminFlags flags) {
  RETURN_IF_ERROR(flags.FindServers().status());
  ASSIGN_OR_RETURN(const pb::Subject subject, FindSubject(std::string(*flags.path), flags));
  pb::GetFootprintRequest request;
  request.set_inode(subject.inode());
  // There is no timeout, because the time grows with the tree's size. Pings detect a dead server.
  ASSIGN_OR_RETURN(const auto footprint, flags.Ask(request, absl::InfiniteDuration()));
  std::cout << (flags.json ? FootprintJson(footprint) : FootprintText(footprint));
  return ExitCode::kDone;
}

}  // namespace

void AddInfo(const Command& parent) {
  const Command command =
      parent.Verb("info", "Show where a file or a tree lies, and how fast it can be read",
                  "A read lasts as long as its busiest node takes. The gap is the part of that "
                  "time which a\nperfect spread over the nodes would save.");
  auto flags = std::make_shared<AdminFlags>();
  command.Required("PATH", "", flags->path.emplace(), "A file or a directory in a mounted volume");
  flags->AddCommonFlags(command);
  command.OnRun([flags] { return Info(*flags); });
}

}  // namespace evenfs::tools
