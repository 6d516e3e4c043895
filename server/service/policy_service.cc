#include "server/service/policy_service.h"

#include "common/text/volume_path.h"
#include "server/namespace/paths.h"
#include "server/namespace/place.h"
#include "server/namespace/snapshot_directory.h"
#include "server/snapshots/policies.h"
#include "server/snapshots/pruning.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

pb::PolicyStatus StatusOf(const pb::Policy& policy) {
  pb::PolicyStatus status;
  *status.mutable_policy() = policy;
  status.set_overdue(IsOverdue(policy));
  return status;
}

// A new policy needs a directory that exists, so that a misspelt path is noticed.
absl::StatusOr<std::string> FindPolicyPath(const Reader& reader, const pb::Place& directory) {
  constexpr size_t kMaxPathBytes = 4096;
  ASSIGN_OR_RETURN(const FoundPlace place, FindPlace(reader, Scope{}, directory));
  ASSIGN_OR_RETURN(const auto existing, reader.Get(keys::Policy(place.path())));
  if (existing) return place.path();
  RETURN_IF_ERROR(RequireInode(reader, place).status());
  pb::Subject subject;
  subject.set_inode(Raw(place.inode()));
  ASSIGN_OR_RETURN(const pb::InodeRecord found, FindDirectory(reader, subject));
  RETURN_IF_ERROR(CheckNotInSnapshot(found));
  if (place.path().size() <= kMaxPathBytes) return place.path();
  return absl::InvalidArgumentError("the directory's path is too long; choose one above it");
}

}  // namespace

rpc::Methods PolicyService::Methods() {
  return {rpc::Unary(this, &PolicyService::SetPolicy),
          rpc::Unary(this, &PolicyService::RemovePolicy),
          rpc::Unary(this, &PolicyService::ListPolicies)};
}

absl::Status PolicyService::SetPolicy(const rpc::Call& call, const pb::SetPolicyRequest& request,
                                      pb::SetPolicyResponse& response) {
  if (!metadata_.features().Get().Has(kPoliciesFeature))
    return absl::FailedPreconditionError(
        "the volume can have no policies yet; run 'evenfs upgrade' first");
  const std::unique_ptr<Reader> view = metadata_.Snapshot();
  ASSIGN_OR_RETURN(const std::string path, FindPolicyPath(*view, request.directory()));
  ASSIGN_OR_RETURN(pb::Policy policy, RevisePolicy(*view, path, request));
  ASSIGN_OR_RETURN(auto policies, ReadPolicies(*view));
  std::erase_if(policies, [&](const pb::Policy& each) { return each.path() == path; });
  policies.insert(std::ranges::lower_bound(policies, path, {}, &pb::Policy::path), policy);
  ASSIGN_OR_RETURN(const auto prunable, FindPrunable(*view, metadata_.now(), policies));
  for (const pb::Snapshot& snapshot : prunable) {
    if (IsAtOrBelow(snapshot.path(), path)) *response.add_pruned() = ShownPartOf(snapshot);
  }
  if (!request.dry_run()) {
    RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
      ASSIGN_OR_RETURN(policy, RevisePolicy(transaction, path, request));
      transaction.Put(keys::Policy(path), policy);
      return absl::OkStatus();
    }));
    RETURN_IF_ERROR(Annotate(PruneByPolicies(metadata_, call.cancelled()),
                             "the policy is set, but has not pruned yet"));
    response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  }
  *response.mutable_status() = StatusOf(policy);
  return absl::OkStatus();
}

absl::Status PolicyService::RemovePolicy(const rpc::Call& /*call*/,
                                         const pb::RemovePolicyRequest& request,
                                         pb::RemovePolicyResponse& response) {
  return metadata_.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const FoundPlace place, FindPlace(transaction, Scope{}, request.directory()));
    ASSIGN_OR_RETURN(const auto policy, transaction.Find<pb::Policy>(keys::Policy(place.path())));
    if (!policy) {
      return Error(Code::kNotFound, "{} has no policy; 'evenfs policy list' shows them",
                   place.path());
    }
    RETURN_IF_ERROR(CheckPolicyCanGo(transaction, transaction.now(), place.path()));
    *response.mutable_policy() = *policy;
    transaction.Delete(keys::Policy(place.path()));
    return absl::OkStatus();
  });
}

absl::Status PolicyService::ListPolicies(const rpc::Call& call,
                                         const pb::ListPoliciesRequest& /*request*/,
                                         pb::ListPoliciesResponse& response) {
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  const std::string within = PathOf(*reader, RootOf(call.caller().scope));
  ASSIGN_OR_RETURN(const auto policies, ReadPolicies(*reader));
  for (const pb::Policy& policy : policies) {
    if (IsAtOrBelow(policy.path(), within)) *response.add_policies() = StatusOf(policy);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
