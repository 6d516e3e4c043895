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
#include "proto/registry.pb.h"

namespace evenfs {

// Where a volume's nodes are, and which are worth asking. Thread-safe.
class NodeDirectory {
 public:
  // Upkeep yields while nodes are serving mounts.
  enum class Caller : uint8_t { kMount, kUpkeep };

  NodeDirectory(std::string volume, Caller caller, rpc::SharedCredentials credentials)
      : volume_(std::move(volume)), caller_(caller), credentials_(std::move(credentials)) {}

  const std::string& volume() const { return volume_; }
  bool is_upkeep() const { return caller_ == Caller::kUpkeep; }

  LinkGauge& gauge() { return gauge_; }
  HotSpots& hot_spots() { return hot_spots_; }

  // Takes the server's latest word.
  void Update(const pb::ClusterState& cluster);

  // False if the server calls the node down, or it failed this process a moment ago. Asking
  // others first makes a frozen node cost one timeout, and not one a chunk.
  bool IsHealthy(NodeId node) const;
  bool IsUp(NodeId node) const;

  bool RefusedLastShard(NodeId node) const;
  void NoteShard(NodeId node, bool stored);

  // Stripes of which a reader has found a shard missing or damaged, to tell the server of.
  void Suspect(StripeId stripe);
  std::vector<uint64_t> TakeSuspects();

  // The nodes that this process has failed to connect to, and those that the server doubts.
  std::vector<NodeId> ListDoubtful() const;
  // For the outcome of a call to one of those.
  void NoteTrial(NodeId node, const absl::Status& outcome);
  // Those that have failed several trials in a row, with the reasons.
  std::map<NodeId, std::string> ListUnreachable() const;

  // A call to `node` whose outcome counts towards its health, and whose error names it. The call
  // ends early if `cancelled` says so, or the node was up and goes down.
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
    absl::Status unreachable;  // Until a call succeeds.
    int failed_trials = 0;
    absl::Time suspect_until = absl::InfinitePast();
  };

  absl::Status NoteOutcome(NodeId node, const absl::Status& status);

  const std::string volume_;
  const Caller caller_;
  const rpc::SharedCredentials credentials_;
  LinkGauge gauge_;
  HotSpots hot_spots_;
  mutable absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Node> nodes_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_set<NodeId> refusing_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_set<uint64_t> suspects_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs
