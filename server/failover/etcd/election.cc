#include "server/failover/etcd/election.h"

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/rpc/method.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kAnnounceInterval = absl::Hours(1);
constexpr absl::Duration kListedFor = absl::Hours(7 * 24);

}  // namespace

absl::StatusOr<std::optional<std::string>> FindLeader(EtcdClient& client) {
  etcd::TxnRequest request;
  *request.add_then() = client.Get(Candidacy::kLeaderKey);
  ASSIGN_OR_RETURN(const etcd::TxnResponse response, client.Run(request));
  if (PairsAt(response, 0).empty()) return std::nullopt;
  return PairsAt(response, 0)[0].value();
}

absl::StatusOr<std::vector<pb::ServerStatus>> ListServers(EtcdClient& client) {
  etcd::TxnRequest request;
  *request.add_then() = client.Get("server/", "server0");
  *request.add_then() = client.Get("up/", "up0");
  *request.add_then() = client.Get(Candidacy::kLeaderKey);
  ASSIGN_OR_RETURN(const etcd::TxnResponse response, client.Run(request));
  std::vector<pb::ServerStatus> servers;
  for (const etcd::Found::Pair& pair : PairsAt(response, 0)) {
    pb::ServerStatus server;
    ASSIGN_OR_RETURN(*server.mutable_record(),
                     ParseRecord<pb::ServerRecord>(pair.key(), pair.value()));
    const auto is_in = [&](int step) {
      return std::ranges::count(PairsAt(response, step), server.record().address(),
                                &etcd::Found::Pair::value) > 0;
    };
    server.set_up(is_in(1));
    server.set_leads(is_in(2));
    if (server.up() || WallNow() - absl::FromUnixSeconds(server.record().seconds()) < kListedFor)
      servers.push_back(std::move(server));
  }
  return servers;
}

absl::StatusOr<std::unique_ptr<Candidacy>> Candidacy::Begin(EtcdClient& client, std::string address,
                                                            Problem problem) {
  const absl::Duration lease = client.options().lease;
  etcd::LeaseGrantRequest request;
  request.set_seconds(absl::ToInt64Seconds(lease));
  const Clock::time_point asked = Clock::now();
  ASSIGN_OR_RETURN(const auto granted, client.Call<etcd::LeaseTerm>(request, lease / 4));
  std::unique_ptr<Candidacy> candidacy(
      new Candidacy(client, std::move(address), std::move(problem)));
  candidacy->lease_ = granted.id();
  candidacy->Trust(asked, granted.seconds());
  candidacy->thread_ = std::thread([self = candidacy.get(), lease] {
    NameThread("candidacy");
    while (!self->stop_.WaitForNotificationWithTimeout(lease / 16) && self->Check().ok()) {
      absl::Status status = self->Renew();
      if (status.ok()) status = self->AnnounceNewProblem();
      const absl::MutexLock lock(&self->mutex_);
      if (Clock::now() < self->trusted_until_) self->trouble_ = Message(status);
    }
  });
  return candidacy;
}

Candidacy::~Candidacy() {
  stop_.Notify();
  thread_.join();
  // Otherwise the lease runs out by itself, and asking would only take time.
  if (Clock::now() >= renewed_until_) return;
  etcd::LeaseRevokeRequest request;
  request.set_id(lease_);
  LogIfError(client_.Call<etcd::Nothing>(request, client_.options().lease / 8).status(),
             "cannot give the lease back");
}

// etcd counts from later, when the request reaches it. A tenth allows for clocks that drift.
void Candidacy::Trust(Clock::time_point asked, int64_t seconds) {
  renewed_until_ = asked + std::chrono::milliseconds(900 * seconds);
  const absl::MutexLock lock(&mutex_);
  if (!trusted_until_ || Clock::now() < trusted_until_) trusted_until_ = renewed_until_;
}

absl::Status Candidacy::Renew() {
  const absl::Duration patience = client_.options().lease / 4;
  etcd::LeaseKeepAliveRequest request;
  request.set_id(lease_);
  const Clock::time_point asked = Clock::now();
  ASSIGN_OR_RETURN(const auto renewed, client_.Call<etcd::LeaseTerm>(request, patience));
  bool held = renewed.seconds() > 0;
  if (held && elected_at_ != 0) {
    // A member renews leases without asking the others, for a moment even after they have left it.
    etcd::TxnRequest confirm;
    *confirm.add_conditions() = Fence();
    *confirm.add_then() =
        client_.Get(kLeaderKey);  // Without a read, it would answer this alone too.
    ASSIGN_OR_RETURN(const auto confirmed, client_.Call<etcd::TxnResponse>(confirm, patience));
    held = confirmed.held();
  }
  if (!held) Resign(absl::AbortedError("etcd has ended its lease"));
  Trust(asked, renewed.seconds());
  return absl::OkStatus();
}

absl::Status Candidacy::Check() const {
  const absl::Status status = trouble();
  return status.ok() ? status : rpc::NotLeading(Message(status));
}

absl::Status Candidacy::trouble() const {
  const absl::ReaderMutexLock lock(&mutex_);
  if (Clock::now() < trusted_until_) return absl::OkStatus();
  return absl::UnavailableError(trouble_.empty() ? "it has not renewed its lease in time"
                                                 : trouble_);
}

void Candidacy::Resign(const absl::Status& why) {
  const absl::MutexLock lock(&mutex_);
  if (Clock::now() < trusted_until_) trouble_ = Message(why);
  trusted_until_ = Clock::time_point::min();
}

// The server's own thread may be waiting for a disk that hangs.
absl::Status Candidacy::AnnounceNewProblem() {
  absl::ReleasableMutexLock lock(&mutex_);
  const pb::ServerRecord last = announced_;
  lock.Release();
  return last.address().empty() || last.problem() == problem_() ? absl::OkStatus()
                                                                : Announce(last.commit());
}

absl::Status Candidacy::Announce(uint64_t commit) {
  const std::string problem = problem_();
  pb::ServerRecord record;
  record.set_address(address_);
  record.set_commit(commit);
  record.set_problem(problem);
  record.set_seconds(SecondsNow());
  {
    const absl::MutexLock lock(&mutex_);
    if (announced_.commit() == commit && announced_.problem() == problem &&
        absl::Seconds(std::abs(record.seconds() - announced_.seconds())) < kAnnounceInterval)
      return absl::OkStatus();
  }
  etcd::TxnRequest request;
  *request.add_then() = client_.Put("server/" + address_, record.SerializeAsString());
  *request.add_then() = client_.Put("up/" + address_, address_, lease_);
  RETURN_IF_ERROR(client_.Run(request).status());
  const absl::MutexLock lock(&mutex_);
  announced_ = std::move(record);
  return absl::OkStatus();
}

absl::StatusOr<bool> Candidacy::Campaign() {
  etcd::TxnRequest request;
  *request.add_conditions() = client_.IsCreatedAt(kLeaderKey, 0);
  *request.add_then() = client_.Put(kLeaderKey, address_, lease_);
  *request.add_otherwise() = client_.Get(kLeaderKey);
  const absl::StatusOr<etcd::TxnResponse> response = client_.Run(request);
  if (!response.ok()) Resign(response.status());  // It may have been elected unawares.
  RETURN_IF_ERROR(response.status());
  if (response->held()) elected_at_ = response->header().revision();
  for (const etcd::Found::Pair& leader : PairsAt(*response, 0)) {
    if (leader.lease() == lease_) elected_at_ = leader.create_revision();
  }
  return elected_at_ != 0;
}

}  // namespace evenfs::server
