#include "tools/verbs/rules/limiting.h"

#include <iostream>

#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/cli/table.h"
#include "tools/flags/subject.h"
#include "tools/report/json.h"

namespace evenfs::tools {

absl::StatusOr<ExitCode> ShowQuotas(const AdminFlags& admin) {
  ASSIGN_OR_RETURN(auto list, admin.Ask(pb::ListQuotasRequest(), absl::Minutes(1)));
  std::ranges::sort(*list.mutable_quotas(), {}, &pb::ListQuotasResponse::Quota::path);
  Json quotas = Json::array();
  std::vector<std::vector<std::string>> rows = {{"DIRECTORY", "SIZE", "LIMIT", "FILES", "LIMIT"}};
  std::string notes;
  for (const pb::ListQuotasResponse::Quota& quota : list.quotas()) {
    const pb::QuotaRoot& quota_root = quota.quota_root();
    quotas.push_back(
        {{"path", Printable(quota.path())},
         {"bytes", quota_root.bytes()},
         {"limit_bytes", quota_root.has_max_bytes() ? Json(quota_root.max_bytes()) : Json()},
         {"files", quota_root.files()},
         {"limit_files", quota_root.has_max_files() ? Json(quota_root.max_files()) : Json()}});
    rows.push_back({quota.path(), FormatSize(quota_root.bytes()),
                    quota_root.has_max_bytes() ? FormatSize(quota_root.max_bytes()) : "-",
                    std::to_string(quota_root.files()),
                    quota_root.has_max_files() ? std::to_string(quota_root.max_files()) : "-"});
    if (!quota_root.settled())
      notes += Printable("Not all of " + quota.path() + " has been counted; set its quota again.") +
               "\n";
  }
  if (admin.json) {
    std::cout << Dump({{"quotas", quotas}});
  } else {
    std::cout << (quotas.empty() ? "No directory has a quota.\n"
                                 : FormatTable("lrrrr", rows) + notes);
  }
  return ExitCode::kDone;
}

absl::StatusOr<ExitCode> SetQuota(AdminFlags admin, const std::string& path,
                                  pb::SetQuotaRequest request) {
  ASSIGN_OR_RETURN(*request.mutable_directory(), FindSubject(path, admin));
  RETURN_IF_ERROR(admin.Ask(request, absl::InfiniteDuration()).status());
  return ShowQuotas(admin);
}

}  // namespace evenfs::tools
