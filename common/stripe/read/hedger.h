#pragma once

#include <span>

#include "common/base/units.h"
#include "common/stripe/read/range_fetch.h"

namespace evenfs {

// Decides when a range is decoded from other shards although its node is up. Thread-safe.
//
// A node that loses a race for being late is lagging: it is gone around, and only tried now and
// then, until it answers in time. Two allowances bound the cost. All traffic stays within twice
// what is wanted, and races on mere suspicion within a thirtieth, unless a node has been silent for
// seconds.
class Hedger {
 public:
  enum class Route : uint8_t {
    kDirect,
    kAround,     // Decode it, for the node is known to be slow.
    kTrial,      // The same, but ask the node for a sample, to learn whether it has recovered.
    kSuspicion,  // Ask the node, and decode it too.
  };

  // The nodes as they are when some ranges are decided together.
  struct Outlook {
    LinkGauge::Readings readings;
    absl::flat_hash_set<NodeId> unfit;  // Down or late.
    absl::flat_hash_set<NodeId> lagging;
    absl::flat_hash_set<NodeId> doubtful;  // Those that may be worth going around.
    absl::Time now;
  };

  explicit Hedger(NodeDirectory& nodes) : nodes_(nodes) {}

  Outlook Look(absl::Time now);
  // Adds to the outlook what that route will ask for. `asked` says that the node has been already.
  Route Choose(const ShardRange& range, bool asked, Outlook& outlook);
  // What a trial asks for, and how soon that must come. It is short, for what a node has begun to
  // send clogs its link even if the call is cancelled.
  static std::pair<ShardRange, absl::Duration> TrialFor(const ShardRange& range,
                                                        const Outlook& outlook);
  // Orders the shards that a decoding might use: the least is best.
  static absl::Duration Reluctance(const ShardRange& helper, const Outlook& outlook);
  // Whether ranges of the node's stripes are likely to be needed for decoding.
  bool IsAvoided(NodeId node, absl::Time now) const;

  void NoteTraffic(uint64_t wanted_bytes, uint64_t fetched_bytes);
  // For a race on suspicion that the decoding has won.
  void NoteLoss(NodeId node, absl::Time now);
  // For a trial that the node has answered in time.
  void NoteRecovery(NodeId node);

 private:
  struct Lag {
    absl::Time next_trial;
    absl::Duration pause;
  };
  static constexpr int64_t kTrafficBurst = 32 * kMiB;
  static constexpr int64_t kSuspicionBurst = 8 * kMiB;

  Route Decide(const ShardRange& range, bool asked, const Outlook& outlook,
               std::span<const ShardRange> helpers);

  NodeDirectory& nodes_;
  mutable absl::Mutex mutex_;
  absl::flat_hash_map<NodeId, Lag> lagging_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<NodeId, absl::Time> last_avoided_ ABSL_GUARDED_BY(mutex_);
  int64_t traffic_allowance_ ABSL_GUARDED_BY(mutex_) = kTrafficBurst;
  int64_t suspicion_allowance_ ABSL_GUARDED_BY(mutex_) = kSuspicionBurst;
};

}  // namespace evenfs
