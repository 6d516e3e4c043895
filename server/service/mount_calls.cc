#include "server/service/mount_calls.h"

#include "server/namespace/confinement.h"
#include "server/nodes/space.h"
#include "server/sessions/mount_records.h"

namespace evenfs::server {

rpc::Methods MountCallCounter::Watch(rpc::Methods methods) {
  for (rpc::Method& method : methods) {
    method.serve = [this, serve = std::move(method.serve)](rpc::Call& call) {
      ++count_;
      absl::Status status = serve(call);
      // Transient errors are not logged here. The mount retries them, and logs them once itself.
      if (!absl::IsAborted(status) && !absl::IsUnavailable(status) && !absl::IsCancelled(status))
        LogIfError(status, "refused a mount's call");
      return status;
    };
  }
  return methods;
}

absl::Status CheckCallerSession(const Metadata& metadata, const rpc::Call& call,
                                const pb::Session& session) {
  const std::unique_ptr<Reader> reader = metadata.Snapshot();
  RETURN_IF_ERROR(Confinement(*reader, call.caller().scope).CheckSession(session));
  return CheckSession(*reader, session).status();
}

absl::Status DescribeCluster(const Metadata& metadata, const Registry& registry,
                             pb::ClusterState& cluster) {
  ASSIGN_OR_RETURN(const auto nodes, registry.Nodes());
  const pb::VolumeCounters counters = metadata.counters();
  cluster = AddressesOf(nodes);
  cluster.set_relocations(counters.relocations());
  cluster.set_epoch(metadata.volume().epoch());
  cluster.set_backed_up_commit(counters.backup().commit());
  *cluster.mutable_space() = MeasureSpace(nodes);
  cluster.mutable_space()->set_inodes(counters.inodes());
  return absl::OkStatus();
}

absl::StatusOr<NodeSet> NodesUp(const Registry& registry) {
  ASSIGN_OR_RETURN(const auto nodes, registry.Nodes());
  NodeSet up;
  for (const pb::NodeStatus& node : nodes) {
    if (node.up()) up.insert(NodeId{node.record().id()});
  }
  return up;
}

}  // namespace evenfs::server
