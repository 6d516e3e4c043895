#include <iostream>

#include "tools/flags/subject.h"
#include "tools/report/policies.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

namespace {

struct PolicyRemoveFlags {
  std::string path;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunPolicyRemove(PolicyRemoveFlags& flags) {
  pb::RemovePolicyRequest request;
  ASSIGN_OR_RETURN(*request.mutable_directory(), FindPlace(flags.path, flags.admin));
  ASSIGN_OR_RETURN(const auto removed, flags.admin.Ask(request, absl::Minutes(1)));
  pb::PolicyStatus status;
  *status.mutable_policy() = removed.policy();
  std::cout << (flags.admin.json
                    ? Dump(PolicyJson(status))
                    : PrintableLine("Removed the policy of " + removed.policy().path() + "."));
  return ExitCode::kDone;
}

}  // namespace

void AddPolicyRemove(const Command& parent) {
  const Command command =
      parent.Verb("remove", "Take a directory's policy away", std::string(kSubjectHelp));
  auto flags = std::make_shared<PolicyRemoveFlags>();
  command.Required("PATH", "", flags->path, "A directory, which may have been deleted");
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunPolicyRemove(*flags); });
}

}  // namespace evenfs::tools
