#include "server/service/enrolment_service.h"

#include "common/base/lease_units.h"
#include "server/service/registry_service.h"
#include "server/snapshots/client_directory.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

rpc::Methods EnrolmentService::Methods() {
  return {rpc::Unary(this, &EnrolmentService::AddClient)};
}

void EnrolmentService::set_address(std::string address) {
  const absl::MutexLock lock(&mutex_);
  address_ = std::move(address);
}

absl::Status EnrolmentService::AddClient(const rpc::Call& call, const pb::AddClientRequest& request,
                                         pb::AddClientResponse& response) {
  RETURN_IF_ERROR(CheckClientName(request.name()));
  if (authority_ == nullptr) return NoAuthority();
  const Features features = metadata_.features().Get();
  if (!features.Has(kPoliciesFeature) && !request.renew()) {
    return absl::FailedPreconditionError(
        "a client gets a policy, which the volume cannot have yet; run 'evenfs upgrade' first");
  }
  pb::CreateTokenRequest token;
  token.set_key(request.key());
  token.set_role(pb::ROLE_MOUNT);
  token.set_name(request.name());
  token.set_directory("/" + request.name());
  const auto prepare = [&](Transaction& transaction) {
    return PrepareClientDirectory(transaction, request);
  };
  RETURN_IF_ERROR(leases_.RunExclusively(UnitOf(kRootInode), call.cancelled(), [&] {
    return authority_->CreateToken(token, prepare).status();
  }));
  registry_.AwaitAccessList(authority_->access_control());
  ASSIGN_OR_RETURN(const auto policy,
                   metadata_.Snapshot()->Find<pb::Policy>(keys::Policy(token.directory())));
  if (policy) *response.mutable_policy() = *policy;
  response.set_pin(authority_->pin());
  response.set_marked_confined(request.renew() && metadata_.volume().encrypted() &&
                               features.Has(kFramesFeature));
  response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  const absl::MutexLock lock(&mutex_);
  response.set_address(address_);
  return absl::OkStatus();
}

}  // namespace evenfs::server
