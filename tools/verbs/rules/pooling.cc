#include "tools/verbs/rules/pooling.h"

#include <iostream>

#include "tools/flags/subject.h"
#include "tools/report/status/pools.h"

namespace evenfs::tools {

absl::StatusOr<ExitCode> ShowPools(const AdminFlags& admin) {
  pb::GetStatusRequest request;
  request.set_with_mounts(true);
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, admin.GetStatus(request));
  std::cout << (admin.json ? Dump({{"pools", PoolArray(status)}}) : PoolsText(status));
  return ExitCode::kDone;
}

absl::StatusOr<ExitCode> BindDirectory(AdminFlags admin, const std::string& path,
                                       const std::optional<std::string>& pool) {
  pb::BindPoolRequest request;
  ASSIGN_OR_RETURN(*request.mutable_directory(), FindSubject(path, admin));
  if (pool) request.set_pool(*pool);
  ASSIGN_OR_RETURN(const auto bound, admin.Ask(request, absl::InfiniteDuration()));
  absl::StatusOr<ExitCode> shown = ShowPools(admin);
  if (pool && bound.has_files() && !admin.json)
    std::cout
        << "What the directory holds already stays where it lies, until it is written again.\n";
  return shown;
}

}  // namespace evenfs::tools
