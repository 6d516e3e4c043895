#include "node/service/peer_directory.h"

#include "common/base/clock.h"

namespace evenfs::node {

Peers PeerBook::Meet(const pb::ClusterState& cluster, std::function<bool()> cancelled) {
  const absl::MutexLock lock(&mutex_);
  if (!nodes_)
    nodes_.emplace(membership_.identity().volume(), NodeDirectory::Caller::kUpkeep, credentials_);
  nodes_->Update(cluster);
  met_ = refreshed_ = MonotonicNow();
  return Watching(std::move(cancelled));
}

Peers PeerBook::Watching(std::function<bool()> cancelled) {
  return {*nodes_, [this, cancelled = std::move(cancelled)] {
            RefreshIfOld();
            return cancelled();
          }};
}

void PeerBook::RefreshIfOld() {
  constexpr absl::Duration kRefreshInterval = absl::Seconds(2);
  {
    const absl::MutexLock lock(&mutex_);
    if (server_ == nullptr || MonotonicNow() - refreshed_ < kRefreshInterval) return;
    refreshed_ = MonotonicNow();
  }
  // If the server is away, the heartbeat says so, and the calls end by their own timeouts.
  const auto cluster =
      server_->Call<pb::ClusterState>(pb::ListNodesRequest(), Deadline(kRefreshInterval / 2));
  const absl::MutexLock lock(&mutex_);
  if (cluster.ok()) nodes_->Update(*cluster);
}

absl::StatusOr<Peers> PeerBook::Ask(std::function<bool()> cancelled) {
  {
    const absl::MutexLock lock(&mutex_);
    if (MonotonicNow() - met_ < absl::Seconds(1)) return Watching(std::move(cancelled));
  }
  if (server_ == nullptr) return absl::FailedPreconditionError("this node has no server");
  ASSIGN_OR_RETURN(const auto cluster,
                   server_->Call<pb::ClusterState>(pb::ListNodesRequest(),
                                                   Deadline(absl::Seconds(10), cancelled)));
  return Meet(cluster, std::move(cancelled));
}

}  // namespace evenfs::node
