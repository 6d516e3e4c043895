#include "client/session/server_link.h"

#include <spdlog/spdlog.h>

#include "common/base/limits.h"
#include "common/rpc/call/failures.h"

namespace evenfs::client {
namespace {

// A longer wait for the server is logged.
constexpr absl::Duration kQuietWait = absl::Seconds(5);
constexpr absl::Duration kJoinPoll = absl::Milliseconds(100);
constexpr absl::Duration kBackupRetryInterval = absl::Milliseconds(250);
constexpr absl::Duration kPathTimeout = absl::Seconds(5);
constexpr uint64_t kMinBulkBytes = 64 * kKiB;
// A large request times out if it is sent more slowly than this.
constexpr uint64_t kMinBulkBytesPerSecond = 2 * kKiB;

}  // namespace

absl::StatusOr<std::unique_ptr<ServerLink>> ServerLink::Connect(
    std::vector<rpc::Address> servers, const rpc::SharedCredentials& credentials,
    const std::optional<KeyFile>& key_file, const Deadline& deadline, bool may_lack_key) {
  const auto unlock =
      [&](const pb::DescribeVolumeResponse& described) -> absl::StatusOr<std::optional<Key>> {
    if (may_lack_key && !key_file) return std::nullopt;
    return Unlock(described.volume(), described.key(), key_file);
  };
  ASSIGN_OR_RETURN(auto link, Open(std::move(servers), credentials, unlock, deadline));
  link->key_file_ = key_file;
  return link;
}

absl::StatusOr<std::unique_ptr<ServerLink>> ServerLink::ConnectWithKey(
    std::vector<rpc::Address> servers, const rpc::SharedCredentials& credentials,
    const std::string& volume, const std::optional<Key>& key, const Deadline& deadline) {
  const auto unlock =
      [&](const pb::DescribeVolumeResponse& described) -> absl::StatusOr<std::optional<Key>> {
    if (described.volume().id() == volume) return key;
    return absl::FailedPreconditionError("the server at this address keeps another volume now");
  };
  return Open(std::move(servers), credentials, unlock, deadline);
}

absl::StatusOr<std::unique_ptr<ServerLink>> ServerLink::Open(
    std::vector<rpc::Address> servers, const rpc::SharedCredentials& credentials, Unlocker unlock,
    const Deadline& deadline) {
  auto channel = std::make_unique<rpc::Channel>(std::move(servers), credentials);
  if (deadline.timeout() > kQuietWait) {
    const Deadline quiet(kQuietWait, [&] { return deadline.Cancelled(); });
    if (const auto first = channel->CallWithRetry(pb::DescribeVolumeRequest(), quiet);
        rpc::IsUnreachable(first.status()))
      LogIfError(first.status(), "waiting for the server");
  }
  std::optional<Key> key;
  while (true) {
    const auto described = channel->CallWithRetry(pb::DescribeVolumeRequest(), deadline.Renewed());
    RETURN_IF_ERROR(rpc::AdviseIfUnreachable(described.status()));
    if (!key) {
      ASSIGN_OR_RETURN(key, unlock(*described));
    }
    if (described->shortfall().empty()) {
      rpc::SharedCredentials for_nodes = credentials;
      if (channel->address().is_unix() && !described->owner_token().empty()) {
        ASSIGN_OR_RETURN(Token token, Token::Parse(described->owner_token()));
        for_nodes = std::make_shared<const rpc::Credentials>(std::move(token));
      }
      return std::unique_ptr<ServerLink>(
          new ServerLink(std::move(channel), *described, std::move(for_nodes), key));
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
      credentials_(std::move(credentials)),
      volume_(described.volume()),
      scope_(Scope{described.scope()}),
      read_only_(described.read_only()),
      may_repack_(described.may_repack()),
      scope_path_(described.scope_path()),
      key_volume_(volume_.encrypted() && described.key_volume().empty() ? volume_.id()
                                                                        : described.key_volume()),
      volume_key_(key),
      cipher_(key),
      nodes_(volume_.id(), NodeDirectory::Caller::kMount, credentials_) {
  Note(described.cluster());
}

absl::Status ServerLink::Refresh(const Deadline& deadline) {
  return Call(pb::DescribeVolumeRequest(), deadline).status();
}

absl::Status ServerLink::RefreshWithRetry(const Deadline& deadline) {
  return CallWithRetry(pb::DescribeVolumeRequest(), deadline).status();
}

// A large request would delay the pings and renewals queued behind it, until the connection was
// considered dead and the leases expired. So it goes on a second connection, which has no pings,
// and is cancelled when the main connection fails.
absl::Status ServerLink::SendInBulk(
    uint64_t bytes, const Deadline& deadline,
    absl::FunctionRef<absl::Status(rpc::Channel&, const Deadline&)> send) {
  if (bytes < kMinBulkBytes) return send(*channel_, deadline);
  RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), [&] {
                    return deadline.Cancelled();
                  }).Pause(nodes_.uplink().Charge(bytes)));
  const uint64_t failures = channel_->failures();
  const rpc::Address& address = channel_->address();
  absl::ReleasableMutexLock lock(&mutex_);
  if (bulk_channel_ == nullptr || bulk_channel_->address().ToString() != address.ToString()) {
    bulk_channel_ = std::make_shared<rpc::Channel>(std::vector{address}, credentials_,
                                                   pb::ROLE_SERVER, rpc::Channel::Pings::kNone);
  }
  const std::shared_ptr<rpc::Channel> channel = bulk_channel_;
  lock.Release();
  const absl::Duration sending = absl::Seconds(bytes / kMinBulkBytesPerSecond);
  absl::Status status = send(*channel, Deadline(deadline.timeout() + sending, [&] {
    return deadline.Cancelled() || channel_->failures() != failures;
  }));
  if (!absl::IsCancelled(status) && !rpc::IsUnreachable(status)) return status;
  const absl::MutexLock dropping(&mutex_);
  if (bulk_channel_ == channel) bulk_channel_ = nullptr;
  if (!absl::IsCancelled(status) || deadline.Cancelled()) return status;
  return Error(Code::kUnavailable, "lost the connection to {}", address.ToString());
}

absl::Status ServerLink::SendPatiently(
    uint64_t bytes, const Deadline& deadline,
    absl::FunctionRef<absl::Status(rpc::Channel&, const Deadline&)> send) {
  // The connection for large requests has no pings, so there a limit must take their place.
  constexpr absl::Duration kBulkTimeout = absl::Minutes(30);
  const Deadline attempt(bytes < kMinBulkBytes ? absl::InfiniteDuration() : kBulkTimeout,
                         [&] { return deadline.Cancelled(); });
  absl::Status status = SendInBulk(bytes, attempt.Renewed(), send);
  for (const Deadline away = deadline.Renewed();
       absl::IsUnavailable(status) && away.Pause(kJoinPoll).ok();) {
    // This also moves on to another server, if there are several.
    status = Refresh(away);
    if (absl::IsDeadlineExceeded(status)) return absl::UnavailableError(status.message());
    if (status.ok()) status = SendInBulk(bytes, attempt.Renewed(), send);
  }
  return deadline.Cancelled() ? absl::CancelledError("interrupted") : status;
}

std::vector<std::string> ServerLink::FindPaths(const std::vector<InodeId>& inodes,
                                               const std::function<bool()>& cancelled) {
  std::vector<std::string> paths;
  while (paths.size() < inodes.size()) {
    pb::FindPathsRequest request;
    for (size_t i = paths.size(); i < inodes.size() && request.inodes_size() < kMaxInodesInCall;
         ++i)
      request.add_inodes(Raw(inodes[i]));
    const auto found = CallWithRetry(request, Deadline(kPathTimeout, cancelled));
    LogIfError(found.status(), "cannot ask for the paths of files");
    if (!found.ok() || found->paths_size() != request.inodes_size()) break;
    paths.insert(paths.end(), found->paths().begin(), found->paths().end());
  }
  return paths;
}

absl::Status ServerLink::AwaitMetadataBackup(const Deadline& deadline) {
  pb::AwaitCopyRequest request;
  request.set_commit(own_commit_);
  absl::Status failure;
  while (backed_up_commit_ < request.commit()) {
    const auto response = CallWithRetry(request, deadline);
    const absl::Status& status = response.status();
    if (status.ok()) {
      const pb::ClusterState& cluster = response->cluster();
      if (cluster.epoch() == volume_.epoch() && cluster.backed_up_commit() >= request.commit())
        break;
      return absl::DataLossError(
          "the server has gone back to an earlier state, which may lack the latest changes; mount "
          "again, and repeat the backup");
    }
    if (failure.ok() || !absl::IsDeadlineExceeded(status)) failure = status;
    if (absl::IsUnauthenticated(status) || !deadline.Pause(kBackupRetryInterval).ok()) {
      return Annotate(failure,
                      "all is committed, but the nodes have no backup of its metadata yet");
    }
  }
  return absl::OkStatus();
}

void ServerLink::Note(const pb::ClusterState& cluster) {
  if (cluster.epoch() == volume_.epoch()) backed_up_commit_ = cluster.backed_up_commit();
  relocations_ = cluster.relocations();
  nodes_.Update(cluster, &channel_->address());
  const absl::MutexLock lock(&mutex_);
  space_ = cluster.space();
}

pb::Space ServerLink::space() const {
  const absl::MutexLock lock(&mutex_);
  return space_;
}

}  // namespace evenfs::client
