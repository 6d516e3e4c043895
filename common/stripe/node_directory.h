#pragma once

#include <map>
#include <memory>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "common/rpc/call/call_group.h"
#include "common/rpc/call/channel.h"
#include "common/stripe/hot_spots.h"
#include "common/stripe/node_loads.h"
#include "common/stripe/transfer_window.h"
#include "proto/registry.pb.h"

namespace evenfs {

// Tracks the addresses and the health of a volume's nodes, and prepares calls to them. Thread-safe.
class NodeDirectory {
 public:
  // Nodes are told which kind of caller this is, so that maintenance can yield to mounts.
  enum class Caller : uint8_t { kMount, kMaintenance };

  NodeDirectory(std::string volume, Caller caller, rpc::SharedCredentials credentials)
      : volume_(std::move(volume)), caller_(caller), credentials_(std::move(credentials)) {}

  const std::string& volume() const { return volume_; }
  bool is_maintenance() const { return caller_ == Caller::kMaintenance; }

  NodeLoads& loads() { return loads_; }
  HotSpots& hot_spots() { return hot_spots_; }
  // The uplink paces the shards that a mount sends, and the downlink the chunks that it fetches.
  TransferWindow& uplink() { return uplink_; }
  TransferWindow& downlink() { return downlink_; }

  // Applies the server's latest report of the nodes' addresses and states. `server` is where this
  // process reaches the server, or null if it is the server.
  void Update(const pb::ClusterState& cluster, const rpc::Address* server = nullptr);

  // Returns false if the server reports the node as down, or if a call to it has failed in the last
  // 15 seconds. Callers try healthy nodes first, so a hung node costs one timeout and not one for
  // each chunk.
  bool IsHealthy(NodeId node) const;
  bool IsUp(NodeId node) const;

  bool RefusedLastShard(NodeId node) const;
  void NoteShard(NodeId node, bool stored);

  // Suspect records a stripe in which a reader has found a missing or damaged shard. TakeSuspects
  // returns and clears those stripes, for reporting to the server.
  void Suspect(StripeId stripe);
  std::vector<uint64_t> TakeSuspects();
  // Returns true unless damage in this shard has been logged lately.
  bool ShouldLogDamage(StripeId stripe, uint32_t shard);

  // Returns the nodes that should be probed: those that are up but that this process has failed to
  // connect to, and those that the server has marked as doubted.
  std::vector<NodeId> ListDoubtful() const;
  // Records the outcome of a probe of a node from ListDoubtful.
  void NoteProbe(NodeId node, const absl::Status& outcome);
  // Returns the nodes that have failed several probes in a row, each with its error message.
  std::map<NodeId, std::string> ListUnreachable() const;

  // Prepares a call to `node`, for the caller to start. The outcome updates the node's health, and
  // an error passed to `done` includes the node's name. The call ends early if `cancelled` returns
  // true, or if the node was up and goes down.
  absl::StatusOr<rpc::CallGroup::Call> PrepareCall(NodeId node, google::protobuf::Message& response,
                                                   const std::function<bool()>& cancelled,
                                                   std::function<void(const absl::Status&)> done);

 private:
  struct Node {
    std::string name;
    std::shared_ptr<rpc::Channel> channel;
    uint64_t connection = 0;
    bool up = false;
    bool doubted = false;
    absl::Status unreachable;  // The last connection error. A successful call clears it.
    int failed_probes = 0;
    absl::Time unhealthy_until = absl::InfinitePast();
  };

  absl::Status NoteOutcome(NodeId node, const absl::Status& status);

  const std::string volume_;
  const Caller caller_;
  const rpc::SharedCredentials credentials_;
  NodeLoads loads_;
  HotSpots hot_spots_;
  TransferWindow uplink_{absl::Milliseconds(250)};
  // The downlink allows a longer queue, so that a restore keeps all the nodes evenly busy.
  TransferWindow downlink_{absl::Seconds(1)};
  mutable absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Node> nodes_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_set<NodeId> refusing_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_set<uint64_t> suspects_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_set<std::pair<StripeId, uint32_t>> logged_damage_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
