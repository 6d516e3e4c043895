#include "server/sessions/quota_usage.h"

#include "server/namespace/confinement.h"
#include "server/mounts/records.h"
#include "server/namespace/paths.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<std::vector<pb::Realm>> RealmsAround(const Reader& reader, InodeId realm) {
  std::vector<pb::Realm> realms;
  while (realm != kNoInode && std::ranges::count(realms, Raw(realm), &pb::Realm::directory) == 0) {
    ASSIGN_OR_RETURN(auto record, reader.Find<pb::Realm>(keys::Realm(realm)));
    if (!record) break;
    realm = InodeId{realms.emplace_back(*std::move(record)).parent()};
  }
  return realms;
}

absl::Status GetQuota(const Reader& reader, Scope scope, const pb::GetQuotaRequest& request,
                      pb::GetQuotaResponse& response) {
  Confinement confinement(reader, scope);
  RETURN_IF_ERROR(confinement.CheckSession(request.session()));
  ASSIGN_OR_RETURN(const pb::MountRecord mount, CheckSession(reader, request.session()));
  ASSIGN_OR_RETURN(const auto ledger, reader.Require<pb::Ledger>(keys::kLedger));
  response.set_last_batch(mount.last_batch());
  response.set_commit(ledger.last_commit());

  // A confined mount hears of the realms in its directory, and of those that it lies in.
  ASSIGN_OR_RETURN(const auto root, reader.Find<pb::InodeRecord>(keys::Inode(RootOf(scope))));
  ASSIGN_OR_RETURN(const bool inside, confinement.Contains(InodeId{request.realm()}));
  if (!root) return absl::OkStatus();
  // A file that is also named outside may be labelled from there.
  ASSIGN_OR_RETURN(
      const auto realms,
      RealmsAround(reader, InodeId{inside ? request.realm() : root->attributes().realm()}));
  response.mutable_realms()->Add(realms.begin(), realms.end());
  return absl::OkStatus();
}

absl::Status ListQuotas(const Reader& reader, pb::ListQuotasResponse& response) {
  return reader.ForEach<pb::Realm>(keys::kAllRealms, "", [&](const pb::Realm& realm) {
    if (!realm.has_most_bytes() && !realm.has_most_files()) return true;
    pb::ListQuotasResponse::Quota& quota = *response.add_quotas();
    quota.set_path(PathOf(reader, InodeId{realm.directory()}));
    *quota.mutable_realm() = realm;
    return true;
  });
}

}  // namespace evenfs::server
