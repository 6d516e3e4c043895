#pragma once

#include <span>

#include "common/base/units.h"
#include "common/stripe/read/range_fetch.h"

namespace evenfs {

// Decides when to hedge a read: to decode a range from other shards although its own node is up.
// Thread-safe.
//
// When a node seems late, the read from it is raced against decoding. If decoding wins, the node
// counts as lagging: its ranges are decoded, and it only gets an occasional trial read, until it
// answers one in time. If decoding needs much slower nodes, a node that may only have paused is
// first given as long as the decoding would take, up to a few seconds.
//
// Two budgets bound the extra traffic. All traffic stays within twice the bytes that readers want,
// and races within a thirtieth of those bytes. Neither budget applies to a node that has been
// silent for seconds.
class Hedger {
 public:
  enum class Route : uint8_t {
    kDirect,
    kDecode,  // Decode the range, because its node is known to be slow.
    kTrial,   // Decode the range, and read a sample to learn whether the node has recovered.
    kRace,    // Race a read from the node against decoding.
  };

  // A snapshot of the nodes' states, from which a set of ranges is routed.
  struct NodeStates {
    NodeLoads::Readings readings;
    absl::flat_hash_set<NodeId> unfit;  // Nodes that are unhealthy or late.
    absl::flat_hash_set<NodeId> lagging;
    absl::flat_hash_set<NodeId> doubtful;  // Nodes whose reads may be worth hedging.
    absl::Time now;
  };

  explicit Hedger(NodeDirectory& nodes) : nodes_(nodes) {}

  NodeStates Look(absl::Time now);
  // Chooses the route for `range`, and adds the bytes that this route will request to `states`.
  // `asked` is true if the range has already been requested from its own node.
  Route Choose(const ShardRange& range, bool asked, NodeStates& states);
  // Returns the sample that a trial reads, and the time within which it must arrive. The sample is
  // small, because data that a node has begun to send occupies its link even if the call is
  // cancelled.
  static std::pair<ShardRange, absl::Duration> TrialFor(const ShardRange& range,
                                                        const NodeStates& states);
  // Returns the cost of using `helper` as an input for decoding. Lower is better.
  static absl::Duration Cost(const ShardRange& helper, const NodeStates& states);
  // Returns true if `node` is lagging or was hedged recently. The other shards of its stripes are
  // then likely to be needed for decoding.
  bool IsAvoided(NodeId node, absl::Time now) const;

  void NoteTraffic(uint64_t wanted_bytes, uint64_t fetched_bytes);
  // Records that decoding has won a race against `node`, which now counts as lagging.
  void NoteLoss(NodeId node, absl::Time now);
  // Records that `node` has answered a trial in time, and no longer counts as lagging.
  void NoteRecovery(NodeId node);
  // Records that a lagging node has answered before any decoding began. If it was being waited
  // for, that counts as passing a trial.
  void NoteDirectAnswer(NodeId node);

 private:
  struct Lag {
    absl::Time since;
    absl::Time next_trial;
    absl::Duration pause;
    bool is_waited_for = false;
  };
  static constexpr int64_t kTrafficBurst = 32 * kMiB;
  static constexpr int64_t kRaceBurst = 8 * kMiB;

  Route Decide(const ShardRange& range, bool asked, const NodeStates& states,
               std::span<const ShardRange> helpers);

  NodeDirectory& nodes_;
  mutable absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Lag> lagging_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<NodeId, absl::Time> last_avoided_ ABSL_GUARDED_BY(mutex_);
  int64_t traffic_budget_ ABSL_GUARDED_BY(mutex_) = kTrafficBurst;
  int64_t race_budget_ ABSL_GUARDED_BY(mutex_) = kRaceBurst;
};

}  // namespace evenfs
