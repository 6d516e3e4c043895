#pragma once

#include <deque>
#include <functional>
#include <vector>

#include "common/rpc/call/call_group.h"
#include "common/stripe/node_directory.h"
#include "proto/node.pb.h"

namespace evenfs {

struct ShardRange {
  const pb::Stripe* stripe = nullptr;
  uint32_t shard = 0;
  uint32_t offset = 0;
  uint32_t length = 0;

  uint32_t end() const { return offset + length; }
  NodeId node() const { return NodeId{stripe->shards(static_cast<int>(shard)).node()}; }
  // Returns the same range in shard `other`, clipped to that shard's length.
  ShardRange In(uint32_t other) const {
    const uint32_t size = stripe->shards(static_cast<int>(other)).length();
    return {stripe, other, offset, size <= offset ? 0 : std::min(length, size - offset)};
  }
};

// No more ranges are added to a call to a node once it has reached either of these limits.
inline constexpr size_t kCallBytes = 4 << 20;
inline constexpr size_t kCallRanges = 1024;

// Moves result number `index` out of `response`. Fails if the node reported an error for it, or if
// its length differs from that of `range`.
absl::StatusOr<std::string> TakeResult(pb::ReadRangesResponse& response, int index,
                                       const ShardRange& range);

struct RangeRequest {
  ShardRange range;
  // Receives the bytes or the error, once, during a Send or a Step. It may add further requests.
  std::function<void(absl::StatusOr<std::string> bytes)> receive;
  // If not null, points to a flag that the caller sets when it no longer needs the range. A call
  // ends with Cancelled once all its ranges have been withdrawn.
  const bool* withdrawn = nullptr;
};

// Fetches ranges from all their nodes in parallel, with many ranges in each call. Not thread-safe.
class RangeFetcher {
 public:
  RangeFetcher(NodeDirectory& nodes, const std::function<bool()>& cancelled)
      : nodes_(nodes), cancelled_(cancelled) {}

  void Add(RangeRequest wanted);
  void Send();
  // Sends the requests that have been added, and waits up to `timeout` for one answer.
  void Step(absl::Duration timeout);
  // Returns true if no request is outstanding. The caller must keep calling Step until then.
  bool idle() const { return started_ == calls_.size() && group_.idle(); }
  void CancelWithdrawn() { group_.CancelAbandonedCalls(); }

 private:
  struct NodeCall {
    NodeId node;
    std::vector<RangeRequest> requests;
    uint64_t bytes = 0;
    pb::ReadRangesResponse response;
  };

  void Start(NodeCall& call);
  void Finish(NodeCall& call, const absl::Status& status);

  NodeDirectory& nodes_;
  const std::function<bool()>& cancelled_;
  std::deque<NodeCall> calls_;
  size_t started_ = 0;
  absl::flat_hash_map<NodeId, NodeCall*> filling_;
  rpc::CallGroup group_;
};

// FetchRanges calls this once for each range, as soon as its node has answered. `position` is the
// range's index in the list.
using RangeSink = std::function<void(size_t position, absl::StatusOr<std::string> bytes)>;

void FetchRanges(NodeDirectory& nodes, const std::vector<ShardRange>& ranges,
                 const std::function<bool()>& cancelled, const RangeSink& sink);

}  // namespace evenfs
