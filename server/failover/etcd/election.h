#pragma once

#include <chrono>
#include <functional>
#include <thread>

#include "absl/synchronization/notification.h"
#include "proto/admin.pb.h"
#include "server/failover/etcd/client.h"

namespace evenfs::server {

// The address of the server that has been elected, if one has.
absl::StatusOr<std::optional<std::string>> FindLeader(EtcdClient& client);

// By address, without those that have been down for a week.
absl::StatusOr<std::vector<pb::ServerStatus>> ListServers(EtcdClient& client);

// One etcd lease, which a thread keeps alive, and what a server holds by it: its place among those
// that are up, and perhaps the lead. Destroying it gives up both. Thread-safe.
class Candidacy {
 public:
  // Says what is wrong with the server's store, on any thread and without waiting for its disk.
  using Problem = std::function<std::string()>;

  static absl::StatusOr<std::unique_ptr<Candidacy>> Begin(EtcdClient& client, std::string address,
                                                          Problem problem);
  ~Candidacy();

  // OK only while etcd cannot have ended the lease. A failure is rpc::NotLeading, and is for good.
  absl::Status Check() const;
  // The same, but a failure gives only the reason.
  absl::Status trouble() const;
  void Resign(const absl::Status& why);

  // Tells the others how far this server's store has got, and what is wrong with it, if that is
  // news. After the first call, the thread tells them of new problems by itself.
  absl::Status Announce(uint64_t commit);

  // Takes the lead if nobody has it, and says whether this server has.
  absl::StatusOr<bool> Campaign();
  // The condition that it still has.
  etcd::Compare Fence() const { return client_.IsCreatedAt(kLeaderKey, elected_at_); }

  static constexpr std::string_view kLeaderKey = "leader";

 private:
  using Clock = std::chrono::steady_clock;

  Candidacy(EtcdClient& client, std::string address, Problem problem)
      : client_(client), address_(std::move(address)), problem_(std::move(problem)) {}
  void Trust(Clock::time_point asked, int64_t seconds);
  absl::Status Renew();
  absl::Status AnnounceNewProblem();

  EtcdClient& client_;
  const std::string address_;
  const Problem problem_;
  int64_t lease_ = 0;
  Clock::time_point renewed_until_;  // For the thread, while that runs.
  std::atomic<int64_t> elected_at_ = 0;

  mutable absl::Mutex mutex_;
  std::optional<Clock::time_point> trusted_until_ ABSL_GUARDED_BY(mutex_);
  std::string trouble_ ABSL_GUARDED_BY(mutex_);
  pb::ServerRecord announced_ ABSL_GUARDED_BY(mutex_);

  absl::Notification stop_;
  std::thread thread_;
};

}  // namespace evenfs::server
