#include "node/service/peer_book.h"

#include "common/base/clock.h"

namespace evenfs::node {

Peers PeerBook::Meet(const pb::ClusterState& cluster, std::function<bool()> cancelled) {
  const absl::MutexLock lock(&mutex_);
  if (!nodes_)
    nodes_.emplace(membership_.identity().volume(), NodeDirectory::Caller::kUpkeep, credentials_);
  nodes_->Update(cluster);
  met_ = MonotonicNow();
  return {*nodes_, std::move(cancelled)};
}

absl::StatusOr<Peers> PeerBook::Ask(std::function<bool()> cancelled) {
  {
    const absl::MutexLock lock(&mutex_);
    if (MonotonicNow() - met_ < absl::Seconds(1)) return Peers{*nodes_, std::move(cancelled)};
  }
  if (server_ == nullptr) return absl::FailedPreconditionError("this node has no server");
  ASSIGN_OR_RETURN(const auto cluster,
                   server_->Call<pb::ClusterState>(pb::ListNodesRequest(),
                                                   Deadline(absl::Seconds(10), cancelled)));
  return Meet(cluster, std::move(cancelled));
}

}  // namespace evenfs::node
