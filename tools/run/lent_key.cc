#include "tools/run/lent_key.h"

#include <spdlog/spdlog.h>

#include "common/text/quantities.h"
#include "tools/run/ordering.h"

namespace evenfs::tools {

absl::StatusOr<std::unique_ptr<LentKey>> LentKey::Of(const KeyFlag& key, const AdminFlags& admin) {
  ASSIGN_OR_RETURN(const std::optional<KeyFile> key_file, key.Read());
  if (!key_file) return nullptr;
  ASSIGN_OR_RETURN(const Servers servers, admin.FindServers());
  const Deadline deadline(absl::Seconds(20));
  ASSIGN_OR_RETURN(auto server, client::ServerLink::Connect(servers.addresses, servers.credentials,
                                                            key_file, deadline));
  if (!server->may_repack()) {
    return absl::PermissionDeniedError(
        "repacking with --key-file needs an admin's token, and a server of this version");
  }
  std::unique_ptr<LentKey> lent(new LentKey(std::move(server)));
  RETURN_IF_ERROR(lent->holder_.AwaitConnection(deadline.Renewed()));
  return lent;
}

void RepackForConfined(const AdminFlags& admin) {
  pb::RunJobRequest request;
  *request.mutable_order() = MakeOrder(pb::JOB_KIND_REPACK);
  const absl::StatusOr<pb::JobProgress> job = AwaitJob(admin, request);
  LogIfError(job.status(), "cannot check that confined mounts can read their files");
  if (!job.ok() || job->withheld_chunks() == 0) return;
  spdlog::warn(
      "confined mounts cannot read {} in their directories yet; run 'evenfs gc --key-file FILE'",
      CountOf(job->withheld_chunks(), "chunk"));
}

}  // namespace evenfs::tools
