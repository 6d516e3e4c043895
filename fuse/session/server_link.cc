#include "fuse/session/server_link.h"

namespace evenfs::fuse {
namespace {

// Allows for a server and nodes that were started a moment before the mount.
constexpr absl::Duration kConnectTimeout = absl::Seconds(5);
constexpr absl::Duration kJoinPoll = absl::Milliseconds(100);

}  // namespace

absl::StatusOr<std::unique_ptr<ServerLink>> ServerLink::Connect(std::vector<rpc::Address> servers) {
  auto channel = std::make_unique<rpc::Channel>(std::move(servers));
  const Deadline deadline(kConnectTimeout);
  while (true) {
    const auto described = channel->CallPatiently<pb::DescribeVolumeResponse>(
        pb::DescribeVolumeRequest(), deadline.Renewed());
    RETURN_IF_ERROR(rpc::AdviseIfUnreachable(described.status()));
    const pb::VolumeOptions& options = described->volume().options();
    const uint32_t needed = options.data_shards() + options.parity_shards();
    const int joined = described->cluster().nodes_size();
    if (std::cmp_greater_equal(joined, needed)) {
      return std::unique_ptr<ServerLink>(new ServerLink(std::move(channel), *described));
    }
    if (!deadline.Pause(kJoinPoll).ok()) {
      return Error(Code::kFailedPrecondition,
                   "the code {}+{} needs {} nodes, and {} joined the volume; start the rest with "
                   "'evenfs serve node'",
                   options.data_shards(), options.parity_shards(), needed, joined);
    }
  }
}

ServerLink::ServerLink(std::unique_ptr<rpc::Channel> channel,
                       const pb::DescribeVolumeResponse& described)
    : channel_(std::move(channel)), volume_(described.volume()), nodes_(volume_.id()) {
  Note(described.cluster());
}

absl::Status ServerLink::Refresh(const Deadline& deadline) {
  return Call<pb::DescribeVolumeResponse>(pb::DescribeVolumeRequest(), deadline).status();
}

void ServerLink::Note(const pb::ClusterState& cluster) {
  nodes_.Update(cluster);
  const absl::MutexLock lock(&mutex_);
  space_ = cluster.space();
}

pb::Space ServerLink::space() const {
  const absl::MutexLock lock(&mutex_);
  return space_;
}

}  // namespace evenfs::fuse
