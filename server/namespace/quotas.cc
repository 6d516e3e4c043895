#include "server/namespace/quotas.h"

#include "server/namespace/paths.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<std::vector<pb::QuotaRoot>> EnclosingQuotaRoots(const Reader& reader,
                                                               InodeId quota_root) {
  std::vector<pb::QuotaRoot> quota_roots;
  while (quota_root != kNoInode &&
         std::ranges::count(quota_roots, Raw(quota_root), &pb::QuotaRoot::directory) == 0) {
    ASSIGN_OR_RETURN(auto record, reader.Find<pb::QuotaRoot>(keys::QuotaRoot(quota_root)));
    if (!record) break;
    quota_root = InodeId{quota_roots.emplace_back(*std::move(record)).parent()};
  }
  return quota_roots;
}

absl::Status ListQuotas(const Reader& reader, pb::ListQuotasResponse& response) {
  return reader.ForEach<pb::QuotaRoot>(
      keys::kAllQuotaRoots, "", [&](const pb::QuotaRoot& quota_root) {
        if (!quota_root.has_max_bytes() && !quota_root.has_max_files()) return true;
        pb::ListQuotasResponse::Quota& quota = *response.add_quotas();
        quota.set_path(PathOf(reader, InodeId{quota_root.directory()}));
        *quota.mutable_quota_root() = quota_root;
        return true;
      });
}

absl::Status CheckPoolUnbound(const Reader& reader, const pb::Pool& pool) {
  return reader.ForEach<pb::QuotaRoot>(
      keys::kAllQuotaRoots, "", [&](const pb::QuotaRoot& quota_root) -> absl::StatusOr<bool> {
        if (BindingOf(quota_root) != PoolId{pool.id()}) return true;
        return Error(Code::kFailedPrecondition,
                     "{} is bound to pool {}; run 'evenfs pool unbind' first",
                     PathOf(reader, InodeId{quota_root.directory()}), pool.name());
      });
}

}  // namespace evenfs::server
