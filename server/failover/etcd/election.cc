#include "server/failover/etcd/election.h"

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/rpc/method.h"
#include "common/version/program.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kAnnounceInterval = absl::Hours(1);
constexpr absl::Duration kListedFor = absl::Hours(7 * 24);

}  // namespace

absl::StatusOr<std::optional<std::string>> FindLeader(EtcdClient& client) {
  etcd::TxnRequest request;
  *request.add_success() = client.Get(Election::kLeaderKey);
  ASSIGN_OR_RETURN(const etcd::TxnResponse response, client.Run(request));
  if (KeyValuesAt(response, 0).empty()) return std::nullopt;
  return KeyValuesAt(response, 0)[0].value();
}

absl::StatusOr<std::vector<pb::ServerStatus>> ListServers(EtcdClient& client) {
  etcd::TxnRequest request;
  *request.add_success() = client.Get("server/", "server0");
  *request.add_success() = client.Get("up/", "up0");
  *request.add_success() = client.Get(Election::kLeaderKey);
  ASSIGN_OR_RETURN(const etcd::TxnResponse response, client.Run(request));
  std::vector<pb::ServerStatus> servers;
  for (const etcd::KeyValue& pair : KeyValuesAt(response, 0)) {
    pb::ServerStatus server;
    ASSIGN_OR_RETURN(*server.mutable_record(),
                     ParseRecord<pb::ServerRecord>(pair.key(), pair.value()));
    const auto is_in = [&](int operation) {
      return std::ranges::count(KeyValuesAt(response, operation), server.record().address(),
                                &etcd::KeyValue::value) > 0;
    };
    server.set_up(is_in(1));
    server.set_leads(is_in(2));
    if (server.up() || WallNow() - absl::FromUnixSeconds(server.record().seconds()) < kListedFor)
      servers.push_back(std::move(server));
  }
  return servers;
}

absl::StatusOr<std::unique_ptr<Election>> Election::Begin(EtcdClient& client, std::string address,
                                                          Problem problem) {
  const absl::Duration lease = client.options().lease;
  etcd::LeaseGrantRequest request;
  request.set_ttl(absl::ToInt64Seconds(lease));
  const Clock::time_point asked = Clock::now();
  ASSIGN_OR_RETURN(const auto granted, client.Call(request, lease / 4));
  std::unique_ptr<Election> election(new Election(client, std::move(address), std::move(problem)));
  election->lease_ = granted.id();
  election->Trust(asked, granted.ttl());
  election->thread_ = std::thread([self = election.get(), lease] {
    NameThread("etcd lease");
    while (!self->stop_.WaitForNotificationWithTimeout(lease / 16) && self->Check().ok()) {
      absl::Status status = self->Renew();
      if (status.ok()) status = self->AnnounceNewProblem();
      const absl::MutexLock lock(&self->mutex_);
      if (Clock::now() < self->trusted_until_) self->trouble_ = Message(status);
    }
  });
  return election;
}

Election::~Election() {
  stop_.Notify();
  thread_.join();
  // A lease that was not renewed in time expires by itself, and revoking it would only cost time.
  if (Clock::now() >= renewed_until_) return;
  etcd::LeaseRevokeRequest request;
  request.set_id(lease_);
  LogIfError(client_.Call(request, client_.options().lease / 8).status(),
             "cannot give the lease back");
}

// Counts the lease from when it was requested. etcd counts from when the request arrives, which is
// later. A tenth is taken off to allow for clock drift.
void Election::Trust(Clock::time_point asked, int64_t seconds) {
  renewed_until_ = asked + std::chrono::milliseconds(900 * seconds);
  const absl::MutexLock lock(&mutex_);
  if (!trusted_until_ || Clock::now() < trusted_until_) trusted_until_ = renewed_until_;
}

absl::Status Election::Renew() {
  const absl::Duration timeout = client_.options().lease / 4;
  etcd::LeaseKeepAliveRequest request;
  request.set_id(lease_);
  const Clock::time_point asked = Clock::now();
  ASSIGN_OR_RETURN(const auto renewed, client_.Call(request, timeout));
  bool held = renewed.ttl() > 0;
  if (held && elected_at_ != 0) {
    // An etcd member renews leases without a quorum, even for a moment after it has been cut off.
    // So a leader confirms its key with a transaction.
    etcd::TxnRequest confirm;
    *confirm.add_compare() = Fence();
    // Without a read, the member would answer this without a quorum too.
    *confirm.add_success() = client_.Get(kLeaderKey);
    ASSIGN_OR_RETURN(const auto confirmed, client_.Call(confirm, timeout));
    held = confirmed.succeeded();
  }
  if (!held) Resign(absl::AbortedError("etcd has ended its lease"));
  Trust(asked, renewed.ttl());
  return absl::OkStatus();
}

absl::Status Election::Check() const {
  const absl::Status status = trouble();
  return status.ok() ? status : rpc::NotLeading(Message(status));
}

absl::Status Election::trouble() const {
  const absl::ReaderMutexLock lock(&mutex_);
  if (Clock::now() < trusted_until_) return absl::OkStatus();
  return absl::UnavailableError(trouble_.empty() ? "it has not renewed its lease in time"
                                                 : trouble_);
}

void Election::Resign(const absl::Status& why) {
  const absl::MutexLock lock(&mutex_);
  if (Clock::now() < trusted_until_) trouble_ = Message(why);
  trusted_until_ = Clock::time_point::min();
}

// Runs on the lease's thread, because the server's own thread may be blocked on a hung disk.
absl::Status Election::AnnounceNewProblem() {
  absl::ReleasableMutexLock lock(&mutex_);
  const pb::ServerRecord last = announced_;
  lock.Release();
  return last.address().empty() || last.problem() == problem_() ? absl::OkStatus()
                                                                : Announce(last.commit());
}

absl::Status Election::Announce(uint64_t commit) {
  const std::string problem = problem_();
  pb::ServerRecord record;
  record.set_address(address_);
  record.set_commit(commit);
  record.set_problem(problem);
  *record.mutable_program() = ThisProgram();
  record.set_seconds(SecondsNow());
  {
    const absl::MutexLock lock(&mutex_);
    if (announced_.commit() == commit && announced_.problem() == problem &&
        absl::Seconds(std::abs(record.seconds() - announced_.seconds())) < kAnnounceInterval)
      return absl::OkStatus();
  }
  etcd::TxnRequest request;
  *request.add_success() = client_.Put("server/" + address_, record.SerializeAsString());
  *request.add_success() = client_.Put("up/" + address_, address_, lease_);
  RETURN_IF_ERROR(client_.Run(request).status());
  const absl::MutexLock lock(&mutex_);
  announced_ = std::move(record);
  return absl::OkStatus();
}

absl::StatusOr<bool> Election::Campaign() {
  etcd::TxnRequest request;
  *request.add_compare() = client_.IsCreatedAt(kLeaderKey, 0);
  *request.add_success() = client_.Put(kLeaderKey, address_, lease_);
  *request.add_failure() = client_.Get(kLeaderKey);
  const absl::StatusOr<etcd::TxnResponse> response = client_.Run(request);
  // The request may have taken effect, so give up the lease rather than lead without knowing it.
  if (!response.ok()) Resign(response.status());
  RETURN_IF_ERROR(response.status());
  if (response->succeeded()) elected_at_ = response->header().revision();
  for (const etcd::KeyValue& leader : KeyValuesAt(*response, 0)) {
    if (leader.lease() == lease_) elected_at_ = leader.create_revision();
  }
  return elected_at_ != 0;
}

}  // namespace evenfs::server
