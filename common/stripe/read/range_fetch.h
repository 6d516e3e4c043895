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
  // The same range of another shard, as far as that goes.
  ShardRange In(uint32_t other) const {
    const uint32_t size = stripe->shards(static_cast<int>(other)).length();
    return {stripe, other, offset, size <= offset ? 0 : std::min(length, size - offset)};
  }
};

// A call to a node is full at either.
inline constexpr size_t kCallBytes = 4 << 20;
inline constexpr size_t kCallRanges = 1024;

// Moves the bytes out of the response, if it has all of `range` at `index`.
absl::StatusOr<std::string> TakeResult(pb::ReadRangesResponse& response, int index,
                                       const ShardRange& range);

struct RangeWish {
  ShardRange range;
  // Runs once, within a Step. It may add wishes.
  std::function<void(absl::StatusOr<std::string> bytes)> receive;
  // A call ends with Cancelled once this is set for all its ranges.
  const bool* withdrawn = nullptr;
};

// Asks all the nodes at once, many ranges a call. For one thread.
class RangeFetcher {
 public:
  RangeFetcher(NodeDirectory& nodes, const std::function<bool()>& cancelled)
      : nodes_(nodes), cancelled_(cancelled) {}

  void Add(RangeWish wish);
  void Send();
  // Sends what has been added, and waits for one answer at most.
  void Step(absl::Duration timeout);
  // Steps must go on until this holds.
  bool idle() const { return started_ == calls_.size() && group_.idle(); }
  void CancelWithdrawn() { group_.CancelUnwanted(); }

 private:
  struct NodeCall {
    NodeId node;
    std::vector<RangeWish> wishes;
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

// Called once for each range, by its position in the list, as soon as its node has answered.
using RangeSink = std::function<void(size_t position, absl::StatusOr<std::string> bytes)>;

void FetchRanges(NodeDirectory& nodes, const std::vector<ShardRange>& ranges,
                 const std::function<bool()>& cancelled, const RangeSink& sink);

}  // namespace evenfs
