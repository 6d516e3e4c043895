#pragma once

#include <functional>
#include <string_view>
#include <vector>

#include "common/stripe/node_directory.h"
#include "proto/records.pb.h"

namespace evenfs {

struct ShardRange {
  const pb::Stripe* stripe = nullptr;
  uint32_t shard = 0;
  uint32_t offset = 0;
  uint32_t length = 0;

  uint32_t end() const { return offset + length; }
  NodeId node() const { return NodeId{stripe->shards(static_cast<int>(shard)).node()}; }
};

// Called once for each range, by its position in the list, as soon as its node has answered.
using RangeSink = std::function<void(size_t position, absl::StatusOr<std::string> bytes)>;

// Asks all the nodes at once, many ranges a call.
void FetchRanges(NodeDirectory& nodes, const std::vector<ShardRange>& ranges,
                 const std::function<bool()>& cancelled, const RangeSink& sink);

}  // namespace evenfs
