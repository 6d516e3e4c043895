#pragma once

#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/clock.h"
#include "common/base/ids.h"
#include "common/rpc/access_control.h"
#include "proto/admin.pb.h"
#include "proto/registry.pb.h"
#include "server/nodes/unreachable_reports.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Where the nodes are, and which are up.
pb::ClusterState AddressesOf(std::span<const pb::NodeStatus> nodes);

// The volume's nodes: their stored records, and what is known of their health. A node is up while
// it sends heartbeats that report no fault, the server can dial it, and the mounts do not all
// report it as unreachable. Thread-safe.
class Registry {
 public:
  Registry(Metadata& metadata, rpc::SharedCredentials credentials)
      : metadata_(metadata), credentials_(std::move(credentials)) {}

  // The credentials that the server uses to call nodes.
  const rpc::SharedCredentials& credentials() const { return credentials_; }

  // Admits a new disk, or updates a member's record.
  absl::Status Join(const pb::JoinRequest& request, const pb::Program& program,
                    pb::JoinResponse& response);

  // Handles a heartbeat. `connection` is a nonzero number that distinguishes the node's successive
  // heartbeat streams.
  absl::Status Report(const pb::HeartbeatRequest& request, uint64_t connection,
                      pb::HeartbeatResponse& response);
  void Disconnect(NodeId node, uint64_t connection);
  // Records a report that came with a node's response to an order.
  void NoteReport(NodeId node, const pb::NodeReport& report);

  // Records the outcome of dialling the node. Ignored unless `connection` is still the node's
  // heartbeat stream.
  void NoteDial(NodeId node, uint64_t connection, const absl::Status& outcome);
  // Records why a node that runs in this process, in `directory`, cannot start. A fault of kind
  // NONE clears the record.
  void NoteStartFault(const std::string& directory, const pb::Fault& fault);
  // Records which nodes a mount says it cannot connect to.
  void NoteRenewal(const pb::RenewSessionRequest& renewal);

  // If the node is up, waits a few seconds for it to report its new capacity.
  void AwaitCapacity(const pb::NodeRecord& node) const;
  // Waits a few seconds for every node that is up to have the current access list.
  void AwaitAccessList(const rpc::AccessControl& access_control) const;

  // Waits a few seconds for every node that is up to record the volume's required features in its
  // data directory.
  void AwaitFeatures() const;

  // Returns all nodes in id order, including removed ones. Just after the server starts, this waits
  // briefly for the nodes to report, so that a restart is not mistaken for an outage.
  absl::StatusOr<std::vector<pb::NodeStatus>> Nodes() const;

 private:
  struct HeartbeatState {
    std::string name;
    uint64_t connection = 0;  // 0 once the stream is closed.
    absl::Time heard;
    pb::NodeReport report;
    uint64_t access_list_version = 0;
    std::string dial_failure;
    pb::Fault fault;  // From all sources, as of the last heartbeat.
    absl::Time last_up;
    uint64_t disk_recoveries = 0;
  };

  bool IsBeating(NodeId node) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void Judge(NodeId node, HeartbeatState& heartbeat) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Describe(const HeartbeatState& heartbeat, pb::NodeStatus& node) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  const rpc::SharedCredentials credentials_;
  const absl::Time started_ = MonotonicNow();
  mutable absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, HeartbeatState> heartbeats_ ABSL_GUARDED_BY(mutex_);
  UnreachableReports unreachable_reports_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<std::string, pb::Fault> start_faults_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
