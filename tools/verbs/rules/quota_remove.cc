#include "tools/flags/subject.h"
#include "tools/verbs/rules/limiting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct QuotaRemoveFlags {
  std::string path;
  AdminFlags admin;
};

absl::StatusOr<ExitCode> RunQuotaRemove(QuotaRemoveFlags& flags) {
  pb::SetQuotaRequest request;
  request.set_max_bytes(UINT64_MAX);
  request.set_max_files(UINT64_MAX);
  return SetQuota(flags.admin, flags.path, request);
}

}  // namespace

void AddQuotaRemove(const Command& parent) {
  const Command command =
      parent.Verb("remove", "Take a directory's limits away", std::string(kSubjectHelp));
  auto flags = std::make_shared<QuotaRemoveFlags>();
  command.Required("PATH", "", flags->path, "A directory");
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunQuotaRemove(*flags); });
}

}  // namespace evenfs::tools
