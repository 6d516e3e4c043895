#include "node/storage_node.h"

#include <spdlog/spdlog.h>

#include "node/shard_service.h"

namespace evenfs::node {
namespace {

constexpr absl::Duration kFirstJoinTimeout = absl::Seconds(10);
constexpr absl::Duration kRejoinTimeout = absl::Seconds(3);

}  // namespace

StorageNode::StorageNode(const NodeOptions& options) : server_(options.servers) {}
StorageNode::~StorageNode() = default;

absl::StatusOr<std::unique_ptr<StorageNode>> StorageNode::Start(const NodeOptions& options) {
  std::unique_ptr<StorageNode> node(new StorageNode(options));
  ASSIGN_OR_RETURN(node->directory_, DataDirectory::Claim(options.directory, "node"));
  ASSIGN_OR_RETURN(node->store_,
                   ShardStore::Open(LocalDisk(), node->directory_->path(), options.capacity_bytes));
  node->service_ = std::make_unique<ShardService>(*node->store_, node->report_due_);
  ASSIGN_OR_RETURN(node->listener_, rpc::Listener::Start(options.listen, {node->service_.get()}));
  ASSIGN_OR_RETURN(pb::JoinRequest join, node->Describe(options));
  RETURN_IF_ERROR(node->Identify(join));
  node->service_->SetVolume(join.volume());

  const auto joined = node->server_.Call<pb::JoinResponse>(join, Deadline(kRejoinTimeout));
  if (!joined.ok() && !rpc::IsUnreachable(joined.status())) return joined.status();
  node->heartbeat_ =
      std::make_unique<Heartbeat>(node->server_, join, *node->store_, node->report_due_);
  if (joined.ok() && node->heartbeat_->AwaitFirstReport(kFirstJoinTimeout)) {
    spdlog::debug("{} is node {}", node->directory_->path().string(), joined->name());
  }
  return node;
}

absl::StatusOr<pb::JoinRequest> StorageNode::Describe(const NodeOptions& options) const {
  rpc::Address dialled = address();
  if (!dialled.is_unix() && (dialled.is_wildcard() || !options.advertised_host.empty())) {
    const std::string host = options.advertised_host.empty() ? HostName() : options.advertised_host;
    ASSIGN_OR_RETURN(dialled, rpc::Address::Parse(fmt::format("{}:{}", host, dialled.port())));
  }
  pb::JoinRequest join;
  pb::NodeDescription& description = *join.mutable_description();
  description.set_name(options.name);
  description.set_address(dialled.ToString());
  description.set_domain(options.domain);
  description.set_bandwidth_bytes_per_second(options.bandwidth_bytes_per_second);
  description.set_host(HostName());
  description.set_directory(directory_->path());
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
        server_.CallPatiently<pb::JoinResponse>(trial, Deadline(kFirstJoinTimeout));
    RETURN_IF_ERROR(rpc::AdviseIfUnreachable(allowed.status()));
    identity.set_volume(allowed->volume());
    RETURN_IF_ERROR(directory_->WriteIdentity(identity));
  }
  directory_->Keep();
  join.set_volume(identity.volume());
  return absl::OkStatus();
}

}  // namespace evenfs::node
