#include "client/session/server_link.h"

#include "common/rpc/call/failures.h"

namespace evenfs::fuse {
namespace {

// Allows for a server and nodes that were started a moment before the mount.
constexpr absl::Duration kConnectTimeout = absl::Seconds(5);
constexpr absl::Duration kJoinPoll = absl::Milliseconds(100);
constexpr absl::Duration kCopyRetryInterval = absl::Milliseconds(250);

}  // namespace

absl::StatusOr<std::unique_ptr<ServerLink>> ServerLink::Connect(
    std::vector<rpc::Address> servers, const rpc::SharedCredentials& credentials,
    const std::optional<KeyFile>& key_file) {
  auto channel = std::make_unique<rpc::Channel>(std::move(servers), credentials);
  const Deadline deadline(kConnectTimeout);
  std::optional<Key> key;
  while (true) {
    const auto described = channel->CallPatiently<pb::DescribeVolumeResponse>(
        pb::DescribeVolumeRequest(), deadline.Renewed());
    RETURN_IF_ERROR(rpc::AdviseIfUnreachable(described.status()));
    if (!key) {
      ASSIGN_OR_RETURN(key, Unlock(described->volume(), described->key(), key_file));
    }
    if (described->shortfall().empty()) {
      return std::unique_ptr<ServerLink>(
          new ServerLink(std::move(channel), *described, credentials, key));
    }
    if (!deadline.Pause(kJoinPoll).ok()) {
      return Error(Code::kFailedPrecondition, "{}; start the rest with 'evenfs serve node'",
                   described->shortfall());
    }
  }
}

ServerLink::ServerLink(std::unique_ptr<rpc::Channel> channel,
                       const pb::DescribeVolumeResponse& described,
                       rpc::SharedCredentials credentials, const std::optional<Key>& key)
    : channel_(std::move(channel)),
      volume_(described.volume()),
      scope_(Scope{described.scope()}),
      read_only_(described.read_only()),
      cipher_(key),
      nodes_(volume_.id(), NodeDirectory::Caller::kMount, std::move(credentials)) {
  Note(described.cluster());
}

absl::Status ServerLink::Refresh(const Deadline& deadline) {
  return Call<pb::DescribeVolumeResponse>(pb::DescribeVolumeRequest(), deadline).status();
}

absl::Status ServerLink::RefreshPatiently(const Deadline& deadline) {
  return CallPatiently<pb::DescribeVolumeResponse>(pb::DescribeVolumeRequest(), deadline).status();
}

absl::Status ServerLink::AwaitCopy(const Deadline& deadline) {
  pb::AwaitCopyRequest request;
  request.set_commit(own_commit_);
  absl::Status failure;
  while (copied_commit_ < request.commit()) {
    const auto response = CallPatiently<pb::AwaitCopyResponse>(request, deadline);
    const absl::Status& status = response.status();
    if (status.ok()) {
      const pb::ClusterState& cluster = response->cluster();
      if (cluster.epoch() == volume_.epoch() && cluster.copied_commit() >= request.commit()) break;
      return absl::DataLossError(
          "the server has gone back to an earlier state, which may lack the latest changes; mount "
          "again, and repeat the backup");
    }
    if (failure.ok() || !absl::IsDeadlineExceeded(status)) failure = status;
    if (absl::IsUnauthenticated(status) || !deadline.Pause(kCopyRetryInterval).ok()) {
      return Annotate(failure, "all is committed, but the nodes have no copy of its metadata yet");
    }
  }
  return absl::OkStatus();
}

void ServerLink::Note(const pb::ClusterState& cluster) {
  if (cluster.epoch() == volume_.epoch()) copied_commit_ = cluster.copied_commit();
  relocations_ = cluster.relocations();
  nodes_.Update(cluster);
  const absl::MutexLock lock(&mutex_);
  space_ = cluster.space();
}

pb::Space ServerLink::space() const {
  const absl::MutexLock lock(&mutex_);
  return space_;
}

}  // namespace evenfs::fuse
