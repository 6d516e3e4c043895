#include "server/sessions/quota_usage.h"

#include "server/namespace/confinement.h"
#include "server/namespace/quotas.h"
#include "server/sessions/mount_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::Status GetQuota(const Reader& reader, Scope scope, const pb::GetQuotaRequest& request,
                      pb::GetQuotaResponse& response) {
  Confinement confinement(reader, scope);
  RETURN_IF_ERROR(confinement.CheckSession(request.session()));
  ASSIGN_OR_RETURN(const pb::MountRecord mount, CheckSession(reader, request.session()));
  ASSIGN_OR_RETURN(const auto counters, reader.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  response.set_last_batch(mount.last_batch());
  response.set_commit(counters.last_commit());

  // A confined mount is told only about the quota roots inside its directory, and those that
  // enclose that directory.
  ASSIGN_OR_RETURN(const auto root, reader.Find<pb::InodeRecord>(keys::Inode(RootOf(scope))));
  ASSIGN_OR_RETURN(const bool inside, confinement.Contains(InodeId{request.quota_root()}));
  if (!root) return absl::OkStatus();
  // A file that is also linked outside the scope may refer to a quota root there. Use the quota
  // root of the scope's directory instead.
  ASSIGN_OR_RETURN(const auto quota_roots,
                   EnclosingQuotaRoots(reader, InodeId{inside ? request.quota_root()
                                                              : root->attributes().quota_root()}));
  response.mutable_quota_roots()->Add(quota_roots.begin(), quota_roots.end());
  return absl::OkStatus();
}

}  // namespace evenfs::server
