#include "node/storage_node.h"

#include <spdlog/spdlog.h>

#include "common/rpc/call/failures.h"
#include "node/service/order_service.h"
#include "node/service/shard_service.h"

namespace evenfs::node {
namespace {

constexpr absl::Duration kFirstJoinTimeout = absl::Seconds(10);
constexpr absl::Duration kRejoinTimeout = absl::Seconds(3);

}  // namespace

StorageNode::StorageNode() = default;
StorageNode::~StorageNode() = default;

absl::StatusOr<std::unique_ptr<StorageNode>> StorageNode::Open(const Path& directory) {
  std::unique_ptr<StorageNode> node(new StorageNode());
  ASSIGN_OR_RETURN(node->directory_, DataDirectory::Claim(directory, "node"));
  ASSIGN_OR_RETURN(node->store_, ShardStore::Open(LocalDisk(), node->directory_->path()));
  ASSIGN_OR_RETURN(node->membership_, Membership::Open(LocalDisk(), node->directory_->path()));
  node->reporter_ = std::make_unique<Reporter>(*node->store_);
  return node;
}

absl::Status StorageNode::Listen(const rpc::Address& address,
                                 const rpc::SharedCredentials& credentials) {
  if (credentials != nullptr) {
    ASSIGN_OR_RETURN(clearance_, ClearanceKeeper::Open(*server_, credentials, directory()));
  }
  peers_ = std::make_unique<PeerBook>(*membership_, credentials, server_.get());
  shards_ = std::make_unique<ShardService>(*store_, *membership_, *reporter_, *peers_);
  orders_ = std::make_unique<OrderService>(*store_, *membership_, *reporter_, *peers_);
  ASSIGN_OR_RETURN(listener_,
                   rpc::Listener::Start(address, {shards_->Methods(), orders_->Methods()},
                                        clearance_ == nullptr ? nullptr : &clearance_->gate()));
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<StorageNode>> StorageNode::StartAlone(const Path& directory,
                                                                     const rpc::Address& listen) {
  ASSIGN_OR_RETURN(auto node, Open(directory));
  RETURN_IF_ERROR(node->Listen(listen, /*credentials=*/nullptr));
  pb::Identity identity;
  ASSIGN_OR_RETURN(const bool known, node->directory_->ReadIdentity(identity));
  if (!known) return Error(Code::kNotFound, "{} holds no node", directory.string());
  node->membership_->SetIdentity(identity);
  return node;
}

absl::StatusOr<std::unique_ptr<StorageNode>> StorageNode::Start(const NodeOptions& options) {
  ASSIGN_OR_RETURN(auto node, Open(options.directory));
  node->store_->SetCapacity(options.settings.capacity_bytes());
  node->server_ = std::make_unique<rpc::Channel>(options.servers, options.credentials);
  RETURN_IF_ERROR(node->Listen(options.listen, options.credentials));
  ASSIGN_OR_RETURN(pb::JoinRequest join, node->Describe(options));
  RETURN_IF_ERROR(node->Identify(join));

  const auto joined = node->server_->Call<pb::JoinResponse>(join, Deadline(kRejoinTimeout));
  // A server that is behind is as good as away, and recovery needs the node.
  if (!rpc::IsUnreachable(joined.status()) && !absl::IsAborted(joined.status())) {
    RETURN_IF_ERROR(joined.status());
  }
  node->heartbeat_ =
      std::make_unique<Heartbeat>(*node->server_, join, *node->store_, *node->membership_,
                                  *node->reporter_, node->clearance_.get());
  if (joined.ok() && node->heartbeat_->AwaitFirstReport(kFirstJoinTimeout)) {
    spdlog::debug("{} is node {}", node->directory_->path().string(), joined->name());
  }
  return node;
}

absl::StatusOr<pb::JoinRequest> StorageNode::Describe(const NodeOptions& options) const {
  ASSIGN_OR_RETURN(const rpc::Address dialled, address().Advertised(options.advertised_host));
  pb::JoinRequest join;
  pb::NodeDescription& description = *join.mutable_description() = options.settings;
  description.set_address(dialled.ToString());
  *join.mutable_seen() = membership_->seen();
  description.set_host(HostName());
  description.set_directory(directory_->path());
  ASSIGN_OR_RETURN(const DiskSpace space, LocalDisk().Space(directory_->path()));
  description.set_disk_bytes(space.total_bytes);
  return join;
}

// The identity is durable before the server records it, so a crash between the two leaves a disk
// that can still join, and never a member that has no disk.
absl::Status StorageNode::Identify(pb::JoinRequest& join) {
  pb::Identity identity;
  ASSIGN_OR_RETURN(const bool known, directory_->ReadIdentity(identity));
  if (!known) identity.set_id(RandomIdentity());
  join.mutable_description()->set_disk(identity.id());
  if (!known) {
    pb::JoinRequest trial = join;
    trial.set_dry_run(true);
    const auto allowed =
        server_->CallPatiently<pb::JoinResponse>(trial, Deadline(kFirstJoinTimeout));
    RETURN_IF_ERROR(rpc::AdviseIfUnreachable(allowed.status()));
    identity.set_volume(allowed->volume());
    RETURN_IF_ERROR(directory_->WriteIdentity(identity));
  }
  directory_->Keep();
  membership_->SetIdentity(identity);
  join.set_volume(identity.volume());
  return absl::OkStatus();
}

absl::StatusOr<pb::NodeReport> StorageNode::Report() const { return reporter_->Report(); }

}  // namespace evenfs::node
