#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common/stripe/erasure_code.h"
#include "common/stripe/read/range_fetch.h"

namespace evenfs {

// Gets one byte range of a shard from the same range of the stripe's other shards. It decides what
// to fetch and leaves the fetching to its caller, so that many rebuilds share their calls.
class RangeRebuild {
 public:
  // Given a version of the range, takes what is right in it and says whether that was all.
  using Judge = std::function<bool(std::string_view bytes)>;

  // Of the shards on healthy nodes, those for which this is least are asked first.
  using Reluctance = std::function<absl::Duration(const ShardRange&)>;

  // `first_failure` is what came of asking the shard's own node. If that is OK the node has not
  // been asked, and will be as a last resort.
  RangeRebuild(ShardRange range, absl::Status first_failure, const NodeDirectory& nodes,
               const Reluctance& reluctance = nullptr);

  // Decodes from what has been received. Returns the ranges to fetch next: none if the judge is
  // content, or nothing is left to try.
  std::vector<ShardRange> Advance(const Judge& judge);
  void Receive(const ShardRange& range, absl::StatusOr<std::string> bytes);
  // Says whether what has been received so far contents the judge.
  bool Decode(const Judge& judge);

  // Why the judge was never content.
  absl::Status Failure() const;

 private:
  bool TryCombinations(const Judge& judge);

  ShardRange range_;
  absl::Status last_failure_;
  std::vector<uint32_t> unasked_;  // The most promising last.
  std::vector<std::pair<uint32_t, std::string>> received_;
  std::optional<std::string> own_bytes_;
  bool asked_ = false;
  size_t combined_ = 0;  // How many shards there were when combinations were last tried.
};

}  // namespace evenfs
