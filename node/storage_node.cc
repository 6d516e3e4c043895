#include "node/storage_node.h"

#include <spdlog/spdlog.h>

#include "common/base/detached_task.h"
#include "common/rpc/call/failures.h"
#include "common/rpc/serve/listener.h"
#include "node/member/heartbeat.h"
#include "node/node_disk.h"
#include "node/service/order_service.h"
#include "node/service/shard_service.h"

namespace evenfs::node {
namespace {

constexpr absl::Duration kFirstJoinTimeout = absl::Seconds(10);
constexpr absl::Duration kRejoinTimeout = absl::Seconds(3);
// Stopping gives up on the disk when one disk operation has taken kOperationTimeout, or the whole
// stop has taken kStopTimeout.
constexpr absl::Duration kOperationTimeout = absl::Seconds(5);
constexpr absl::Duration kStopTimeout = absl::Seconds(20);

}  // namespace

struct StorageNode::Parts {
  absl::Status Listen(const rpc::Address& address, const rpc::SharedCredentials& credentials);
  absl::StatusOr<pb::JoinRequest> Describe(const NodeOptions& options) const;
  // Puts the disk's identity into `join`. Creates and stores the identity if the disk is new.
  absl::Status Identify(pb::JoinRequest& join) const;

  std::unique_ptr<NodeDisk> disk;
  std::unique_ptr<Reporter> reporter;
  std::unique_ptr<rpc::Channel> server;
  std::unique_ptr<CredentialsRenewer> node_credentials;
  std::unique_ptr<PeerDirectory> peers;
  std::unique_ptr<ShardService> shards;
  std::unique_ptr<OrderService> orders;
  std::unique_ptr<rpc::Listener> listener;
  std::unique_ptr<Heartbeat> heartbeat;
};

StorageNode::StorageNode(absl::Duration disk_timeout)
    : disk_(std::make_shared<WatchedDisk>(LocalDisk(), disk_timeout)),
      parts_(std::make_shared<Parts>()) {}

StorageNode::~StorageNode() {
  if (parts_->disk == nullptr) return;
  const Path path = directory();
  const DetachedTask<bool> stopping([parts = std::move(parts_)]() mutable {
    parts.reset();
    return true;
  });
  for (const Deadline deadline(kStopTimeout); stopping.Await(Deadline::kPollInterval) == nullptr;) {
    if (disk_->longest_wait() < kOperationTimeout && deadline.Check().ok()) continue;
    spdlog::warn("stopping without {}, which does not answer", path.string());
    return;
  }
}

const rpc::Address& StorageNode::address() const { return parts_->listener->address(); }
const Path& StorageNode::directory() const { return parts_->disk->directory().path(); }
pb::NodeReport StorageNode::Report() const { return parts_->reporter->Report(); }

absl::Status StorageNode::Parts::Listen(const rpc::Address& address,
                                        const rpc::SharedCredentials& credentials) {
  reporter = std::make_unique<Reporter>(
      disk->store(), [this](pb::NodeReport& report) { disk->AddHealth(report); });
  if (credentials != nullptr) {
    ASSIGN_OR_RETURN(node_credentials, CredentialsRenewer::Open(*server, credentials, disk->disk(),
                                                                disk->directory().path()));
  }
  peers = std::make_unique<PeerDirectory>(disk->membership(), credentials, server.get());
  shards = std::make_unique<ShardService>(disk->store(), disk->membership(), *reporter, *peers);
  orders = std::make_unique<OrderService>(disk->store(), disk->membership(), *reporter, *peers);
  ASSIGN_OR_RETURN(listener,
                   rpc::Listener::Start(
                       address, {shards->Methods(), orders->Methods()},
                       node_credentials == nullptr ? nullptr : &node_credentials->access_control(),
                       disk->membership().features()));
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<StorageNode>> StorageNode::StartAlone(const Path& directory,
                                                                     const rpc::Address& listen) {
  std::unique_ptr<StorageNode> node(new StorageNode(kDefaultDiskTimeout));
  Parts& parts = *node->parts_;
  ASSIGN_OR_RETURN(parts.disk, NodeDisk::Open(node->disk_, directory));
  RETURN_IF_ERROR(parts.Listen(listen, /*credentials=*/nullptr));
  pb::Identity identity;
  ASSIGN_OR_RETURN(const bool known, parts.disk->directory().ReadIdentity(identity));
  if (!known) return Error(Code::kNotFound, "{} holds no node", directory.string());
  parts.disk->membership().SetIdentity(identity);
  return node;
}

absl::StatusOr<std::unique_ptr<StorageNode>> StorageNode::Start(const NodeOptions& options) {
  std::unique_ptr<StorageNode> node(new StorageNode(options.disk_timeout));
  Parts& parts = *node->parts_;
  ASSIGN_OR_RETURN(parts.disk, NodeDisk::Open(node->disk_, options.directory));
  parts.disk->store().SetCapacity(options.settings.capacity_bytes());
  parts.disk->StartChecking();
  parts.server = std::make_unique<rpc::Channel>(options.servers, options.credentials);
  RETURN_IF_ERROR(parts.Listen(options.listen, options.credentials));
  ASSIGN_OR_RETURN(pb::JoinRequest join, parts.Describe(options));
  RETURN_IF_ERROR(parts.Identify(join));

  const auto joined = parts.server->Call(join, Deadline(kRejoinTimeout));
  // A server whose store is stale is treated as unreachable. The node must start anyway, because a
  // recovery needs it.
  if (!rpc::IsUnreachable(joined.status()) && !absl::IsAborted(joined.status())) {
    RETURN_IF_ERROR(joined.status());
  }
  parts.heartbeat = std::make_unique<Heartbeat>(*parts.server, join, parts.disk->store(),
                                                parts.disk->membership(), *parts.reporter,
                                                parts.node_credentials.get());
  if (joined.ok() && parts.heartbeat->AwaitFirstReport(kFirstJoinTimeout)) {
    spdlog::debug("{} is node {}", node->directory().string(), joined->name());
  }
  return node;
}

absl::StatusOr<pb::JoinRequest> StorageNode::Parts::Describe(const NodeOptions& options) const {
  ASSIGN_OR_RETURN(const rpc::Address dialled,
                   listener->address().Advertised(options.advertised_host));
  pb::JoinRequest join;
  pb::NodeDescription& description = *join.mutable_description() = options.settings;
  description.set_address(dialled.ToString());
  if (options.embedded && !dialled.is_unix())
    description.set_local_address(listener->address().Local().ToString());
  *join.mutable_seen() = disk->membership().seen();
  description.set_host(HostName());
  description.set_directory(disk->directory().path());
  ASSIGN_OR_RETURN(const DiskSpace space, disk->disk().Space(disk->directory().path()));
  description.set_disk_bytes(space.total_bytes);
  return join;
}

// The identity is durable before the server records it, so a crash between the two leaves a disk
// that can still join, and never a member that has no disk.
absl::Status StorageNode::Parts::Identify(pb::JoinRequest& join) const {
  DataDirectory& directory = disk->directory();
  pb::Identity identity;
  ASSIGN_OR_RETURN(const bool known, directory.ReadIdentity(identity));
  if (!known) identity.set_id(RandomIdentity());
  join.mutable_description()->set_disk(identity.id());
  if (!known) {
    pb::JoinRequest trial = join;
    trial.set_dry_run(true);
    const auto allowed = server->CallWithRetry(trial, Deadline(kFirstJoinTimeout));
    RETURN_IF_ERROR(rpc::AdviseIfUnreachable(allowed.status()));
    identity.set_volume(allowed->volume());
    RETURN_IF_ERROR(directory.Require(Features(allowed->features())));
    disk->membership().features().Add(directory.features());
    RETURN_IF_ERROR(directory.WriteIdentity(identity));
  }
  directory.Keep();
  disk->membership().SetIdentity(identity);
  join.set_volume(identity.volume());
  return absl::OkStatus();
}

}  // namespace evenfs::node
