#include "node/service/peer_directory.h"

#include "common/base/clock.h"

namespace evenfs::node {

Peers PeerDirectory::ForOrder(const pb::ClusterState& cluster, std::function<bool()> cancelled) {
  const absl::MutexLock lock(&mutex_);
  if (!nodes_)
    nodes_.emplace(membership_.identity().volume(), NodeDirectory::Caller::kMaintenance,
                   credentials_);
  nodes_->Update(cluster, server_ == nullptr ? nullptr : &server_->address());
  last_listed_ = last_refresh_ = MonotonicNow();
  return MakePeers(std::move(cancelled));
}

Peers PeerDirectory::MakePeers(std::function<bool()> cancelled) {
  return {*nodes_, [this, cancelled = std::move(cancelled)] {
            RefreshIfOld();
            return cancelled();
          }};
}

void PeerDirectory::RefreshIfOld() {
  constexpr absl::Duration kRefreshInterval = absl::Seconds(2);
  {
    const absl::MutexLock lock(&mutex_);
    if (server_ == nullptr || MonotonicNow() - last_refresh_ < kRefreshInterval) return;
    last_refresh_ = MonotonicNow();
  }
  // A failure is ignored: the heartbeat reports an unreachable server, and calls still time out.
  const auto cluster = server_->Call(pb::ListNodesRequest(), Deadline(kRefreshInterval / 2));
  const absl::MutexLock lock(&mutex_);
  if (cluster.ok()) nodes_->Update(*cluster, &server_->address());
}

absl::StatusOr<Peers> PeerDirectory::Ask(std::function<bool()> cancelled) {
  {
    const absl::MutexLock lock(&mutex_);
    if (MonotonicNow() - last_listed_ < absl::Seconds(1)) return MakePeers(std::move(cancelled));
  }
  if (server_ == nullptr) return absl::FailedPreconditionError("this node has no server");
  ASSIGN_OR_RETURN(const auto cluster,
                   server_->Call(pb::ListNodesRequest(), Deadline(absl::Seconds(10), cancelled)));
  return ForOrder(cluster, std::move(cancelled));
}

}  // namespace evenfs::node
