#include "node/member/clearance_keeper.h"

#include "common/base/clock.h"
#include "common/io/envelope.h"
#include "common/rpc/call/failures.h"
#include "proto/registry.pb.h"

namespace evenfs::node {
namespace {

constexpr std::string_view kClearanceMagic = "EVENFSCL";
constexpr absl::Duration kFirstClearanceTimeout = absl::Seconds(10);
constexpr absl::Duration kClearanceTimeout = absl::Seconds(3);
// So that a revoked token is cut off within a minute even by a node that cannot hear of it.
constexpr absl::Duration kTrustTerm = absl::Seconds(45);

}  // namespace

ClearanceKeeper::ClearanceKeeper(rpc::Channel& server, rpc::SharedCredentials credentials,
                                 Disk& disk, Path path)
    : server_(server), disk_(disk), path_(std::move(path)), gate_(std::move(credentials), [this] {
        const absl::MutexLock lock(&mutex_);
        return certificates_;
      }) {}

absl::StatusOr<std::unique_ptr<ClearanceKeeper>> ClearanceKeeper::Open(
    rpc::Channel& server, rpc::SharedCredentials credentials, Disk& disk, const Path& directory) {
  std::unique_ptr<ClearanceKeeper> keeper(
      new ClearanceKeeper(server, std::move(credentials), disk, directory / "clearance"));
  const absl::StatusOr<pb::Clearance> stored = keeper->Load();
  if (!absl::IsNotFound(stored.status()))
    LogIfError(stored.status(), "cannot use the stored certificate");
  const pb::GetClearanceRequest request;
  const auto fresh =
      stored.ok() ? server.Call<pb::Clearance>(request, Deadline(kClearanceTimeout))
                  : server.CallPatiently<pb::Clearance>(request, Deadline(kFirstClearanceTimeout));
  const bool away = rpc::IsUnreachable(fresh.status()) || absl::IsAborted(fresh.status());
  if (!away || !stored.ok()) RETURN_IF_ERROR(rpc::AdviseIfUnreachable(fresh.status()));
  keeper->Take(fresh.ok() ? *fresh : *stored);
  return keeper;
}

absl::StatusOr<pb::Clearance> ClearanceKeeper::Load() const {
  pb::Clearance stored;
  RETURN_IF_ERROR(LoadEnvelope(disk_, path_, kClearanceMagic, stored));
  const rpc::Credentials& own = *gate_.credentials();
  ASSIGN_OR_RETURN(const std::string key, PublicKeyIn(stored.certificates()));
  if (key != own.public_key) return absl::NotFoundError("it is for another token");
  RETURN_IF_ERROR(VerifyCertificates(stored.certificates(), own.pin, pb::ROLE_NODE));
  return stored;
}

void ClearanceKeeper::Take(const pb::Clearance& clearance) {
  gate_.Admit(clearance.admissions());
  renewal_ = MonotonicNow() + absl::Milliseconds(clearance.renew_after_ms());
  const absl::MutexLock lock(&mutex_);
  certificates_ = clearance.certificates();
}

absl::Status ClearanceKeeper::Renew(const Deadline& deadline) {
  const absl::Time asked = MonotonicNow();
  ASSIGN_OR_RETURN(const auto fresh,
                   server_.Call<pb::Clearance>(pb::GetClearanceRequest(), deadline));
  Take(fresh);
  gate_.TrustUntil(asked + kTrustTerm);
  pb::Clearance stored;
  stored.set_certificates(fresh.certificates());
  for (const pb::Admission& each : fresh.admissions().admitted()) {
    if (each.role() == pb::ROLE_ADMIN) *stored.mutable_admissions()->add_admitted() = each;
  }
  LogIfError(disk_.WriteAtomically(path_, Enclose(kClearanceMagic, stored)),
             "cannot store the node's certificate");
  return absl::OkStatus();
}

absl::Status ClearanceKeeper::Tend(uint64_t version, absl::Time asked, const Deadline& deadline) {
  if (version != gate_.version() || asked >= renewal_) return Renew(deadline);
  gate_.TrustUntil(asked + kTrustTerm);
  return absl::OkStatus();
}

}  // namespace evenfs::node
