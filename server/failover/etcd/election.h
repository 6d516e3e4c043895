#pragma once

#include <chrono>
#include <functional>
#include <thread>

#include "absl/synchronization/notification.h"
#include "proto/admin.pb.h"
#include "server/failover/etcd/client.h"

namespace evenfs::server {

// Returns the leader's address, or nullopt if no server leads.
absl::StatusOr<std::optional<std::string>> FindLeader(EtcdClient& client);

// Returns the servers in order of address, without those that have been down for a week.
absl::StatusOr<std::vector<pb::ServerStatus>> ListServers(EtcdClient& client);

// Holds one etcd lease, which a thread keeps alive. Attached to the lease are the key that shows
// this server as up and, once it is elected, the leader key. Destruction gives up both.
// Thread-safe.
class Election {
 public:
  // Returns what is wrong with the server's store, or an empty string. It must be thread-safe, and
  // must not wait for the disk.
  using Problem = std::function<std::string()>;

  static absl::StatusOr<std::unique_ptr<Election>> Begin(EtcdClient& client, std::string address,
                                                         Problem problem);
  ~Election();

  // Returns OK only while the lease is certain to be valid in etcd. A failure is rpc::NotLeading,
  // and is permanent.
  absl::Status Check() const;
  // Like Check, but a failure is Unavailable, with only the reason as its message.
  absl::Status trouble() const;
  void Resign(const absl::Status& why);

  // Publishes the store's last commit and its problem, if either has changed, and at least once an
  // hour. After the first call, the lease's thread publishes new problems by itself.
  absl::Status Announce(uint64_t commit);

  // Makes this server the leader if there is none. Returns whether this server leads.
  absl::StatusOr<bool> Campaign();
  // Returns a transaction condition that holds only while this server still leads.
  etcd::Compare Fence() const { return client_.IsCreatedAt(kLeaderKey, elected_at_); }

  static constexpr std::string_view kLeaderKey = "leader";

 private:
  using Clock = std::chrono::steady_clock;

  Election(EtcdClient& client, std::string address, Problem problem)
      : client_(client), address_(std::move(address)), problem_(std::move(problem)) {}
  void Trust(Clock::time_point asked, int64_t seconds);
  absl::Status Renew();
  absl::Status AnnounceNewProblem();

  EtcdClient& client_;
  const std::string address_;
  const Problem problem_;
  int64_t lease_ = 0;
  Clock::time_point renewed_until_;  // Only the lease's thread uses this while it runs.
  std::atomic<int64_t> elected_at_ = 0;

  mutable absl::Mutex mutex_;
  std::optional<Clock::time_point> trusted_until_ ABSL_GUARDED_BY(mutex_);
  std::string trouble_ ABSL_GUARDED_BY(mutex_);
  pb::ServerRecord announced_ ABSL_GUARDED_BY(mutex_);

  absl::Notification stop_;
  std::thread thread_;
};

}  // namespace evenfs::server
