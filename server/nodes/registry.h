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
// it sends heartbeats that report no fault, the server can dial it, and not all mounts have failed
// to. Thread-safe.
class Registry {
 public:
  Registry(Metadata& metadata, rpc::SharedCredentials credentials)
      : metadata_(metadata), credentials_(std::move(credentials)) {}

  // What the server calls the nodes with.
  const rpc::SharedCredentials& credentials() const { return credentials_; }

  // Admits a new disk, or updates what is known of a member.
  absl::Status Join(const pb::JoinRequest& request, pb::JoinResponse& response);

  // `connection` tells one stream of a node from its next, and is not 0.
  absl::Status Report(const pb::HeartbeatRequest& request, uint64_t connection,
                      pb::HeartbeatResponse& response);
  void Disconnect(NodeId node, uint64_t connection);
  // For a report that came with the answer to an order.
  void NoteReport(NodeId node, const pb::NodeReport& report);

  // For the outcome of dialling the node while it had that heartbeat `connection`.
  void NoteDial(NodeId node, uint64_t connection, const absl::Status& outcome);
  // For why the node in that directory of this process cannot start. A fault without a kind ends
  // that.
  void NoteStartFault(const std::string& directory, const pb::Fault& fault);
  // For what a mount says of nodes that it cannot connect to.
  void NoteRenewal(const pb::RenewSessionRequest& renewal);

  // Waits a moment for the node, if it is up, to have heard of its new capacity.
  void AwaitCapacity(const pb::NodeRecord& node) const;
  // The same for all of them to admit whom the gate does.
  void AwaitAdmissions(const rpc::Gate& gate) const;

  // In id order, with those that have been removed. Just after the server's start it waits a moment
  // for the nodes to report, so that a restart does not pass for an outage.
  absl::StatusOr<std::vector<pb::NodeStatus>> Nodes() const;

 private:
  struct Pulse {
    std::string name;
    uint64_t connection = 0;  // 0 once it is closed.
    absl::Time heard;
    pb::NodeReport report;
    uint64_t admissions_version = 0;
    std::string dial_failure;
    pb::Fault fault;  // All things considered, as of the last heartbeat.
    absl::Time last_up;
    uint64_t disk_recoveries = 0;
  };

  bool IsBeating(NodeId node) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  void Judge(NodeId node, Pulse& pulse) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Describe(const Pulse& pulse, pb::NodeStatus& node) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  const rpc::SharedCredentials credentials_;
  const absl::Time started_ = MonotonicNow();
  mutable absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Pulse> pulses_ ABSL_GUARDED_BY(mutex_);
  Complaints complaints_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<std::string, pb::Fault> start_faults_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
