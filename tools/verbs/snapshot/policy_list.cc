#include <iostream>

#include "tools/flags/admin_flags.h"
#include "tools/report/policies.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddPolicyList(const Command& parent) {
  const Command command = parent.Verb("list", "Show the policies, and each one's last backup",
                                      std::string(kVolumeLookupHelp));
  auto flags = std::make_shared<AdminFlags>();
  flags->AddTo(command);
  command.OnRun([flags]() -> absl::StatusOr<ExitCode> {
    ASSIGN_OR_RETURN(const auto list, flags->Ask(pb::ListPoliciesRequest(), absl::Minutes(1)));
    Json policies = Json::array();
    for (const pb::PolicyStatus& each : list.policies()) policies.push_back(PolicyJson(each));
    std::cout << (flags->json ? Dump({{"policies", policies}}) : PoliciesText(list));
    return ExitCode::kDone;
  });
}

}  // namespace evenfs::tools
