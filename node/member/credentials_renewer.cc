#include "node/member/credentials_renewer.h"

#include "common/base/clock.h"
#include "common/io/envelope.h"
#include "common/rpc/call/failures.h"
#include "proto/registry.pb.h"

namespace evenfs::node {
namespace {

constexpr absl::Duration kFirstRenewalTimeout = absl::Seconds(10);
constexpr absl::Duration kRenewalTimeout = absl::Seconds(3);
// How long the access list is trusted after the server last confirmed it. This cuts a revoked token
// off within a minute, even on a node that cannot reach the server.
constexpr absl::Duration kAccessListLifetime = absl::Seconds(45);

}  // namespace

CredentialsRenewer::CredentialsRenewer(rpc::Channel& server, rpc::SharedCredentials credentials,
                                       Disk& disk, Path path)
    : server_(server),
      disk_(disk),
      path_(std::move(path)),
      access_control_(std::move(credentials), [this] {
        const absl::MutexLock lock(&mutex_);
        return certificates_;
      }) {}

absl::StatusOr<std::unique_ptr<CredentialsRenewer>> CredentialsRenewer::Open(
    rpc::Channel& server, rpc::SharedCredentials credentials, Disk& disk, const Path& directory) {
  std::unique_ptr<CredentialsRenewer> renewer(
      new CredentialsRenewer(server, std::move(credentials), disk, directory / "clearance"));
  const absl::StatusOr<pb::NodeCredentials> stored = renewer->Load();
  if (!absl::IsNotFound(stored.status()))
    LogIfError(stored.status(), "cannot use the stored certificate");
  const pb::GetClearanceRequest request;
  const auto fresh = stored.ok() ? server.Call(request, Deadline(kRenewalTimeout))
                                 : server.CallWithRetry(request, Deadline(kFirstRenewalTimeout));
  const bool away = rpc::IsUnreachable(fresh.status()) || absl::IsAborted(fresh.status());
  if (!away || !stored.ok()) RETURN_IF_ERROR(rpc::AdviseIfUnreachable(fresh.status()));
  renewer->Take(fresh.ok() ? *fresh : *stored);
  return renewer;
}

absl::StatusOr<pb::NodeCredentials> CredentialsRenewer::Load() const {
  pb::NodeCredentials stored;
  RETURN_IF_ERROR(LoadEnvelope(disk_, path_, kNodeCredentialsFormat, stored));
  const rpc::Credentials& own = *access_control_.credentials();
  ASSIGN_OR_RETURN(const std::string key, PublicKeyIn(stored.certificates()));
  if (key != own.public_key) return absl::NotFoundError("it is for another token");
  RETURN_IF_ERROR(VerifyCertificates(stored.certificates(), own.pin, pb::ROLE_NODE));
  return stored;
}

void CredentialsRenewer::Take(const pb::NodeCredentials& node_credentials) {
  access_control_.Admit(node_credentials.access_list());
  renewal_ = MonotonicNow() + absl::Milliseconds(node_credentials.renew_after_ms());
  const absl::MutexLock lock(&mutex_);
  certificates_ = node_credentials.certificates();
}

absl::Status CredentialsRenewer::Renew(const Deadline& deadline) {
  const absl::Time asked = MonotonicNow();
  ASSIGN_OR_RETURN(const auto fresh, server_.Call(pb::GetClearanceRequest(), deadline));
  Take(fresh);
  access_control_.TrustUntil(asked + kAccessListLifetime);
  pb::NodeCredentials stored;
  stored.set_certificates(fresh.certificates());
  for (const pb::AccessEntry& each : fresh.access_list().admitted()) {
    if (each.role() == pb::ROLE_ADMIN) *stored.mutable_access_list()->add_admitted() = each;
  }
  LogIfError(disk_.WriteAtomically(path_, Enclose(kNodeCredentialsFormat, stored)),
             "cannot store the node's certificate");
  return absl::OkStatus();
}

absl::Status CredentialsRenewer::Maintain(uint64_t version, absl::Time asked,
                                          const Deadline& deadline) {
  if (version != access_control_.version() || asked >= renewal_) return Renew(deadline);
  access_control_.TrustUntil(asked + kAccessListLifetime);
  return absl::OkStatus();
}

}  // namespace evenfs::node
