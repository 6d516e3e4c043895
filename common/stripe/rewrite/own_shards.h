#pragma once

#include <span>
#include <string>
#include <vector>

#include "common/stripe/read/range_fetch.h"
#include "proto/node.pb.h"

namespace evenfs {

// The shards of the node that carries out an order. Using them directly saves the node from sending
// their bytes to itself. Thread-safe.
class OwnShards {
 public:
  virtual ~OwnShards() = default;

  // Returns the bytes of each range, or the error that prevented reading them.
  virtual std::vector<absl::StatusOr<std::string>> Read(std::span<const ShardRange> ranges) = 0;
  // Stores a shard, which is durable on return.
  virtual absl::Status Put(const pb::ShardHeader& header, bool use_reserve,
                           std::string_view payload) = 0;
};

}  // namespace evenfs
