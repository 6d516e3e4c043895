#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common/stripe/erasure_code.h"
#include "common/stripe/read/range_fetch.h"

namespace evenfs {

// Reconstructs one byte range of a shard from the same range of the stripe's other shards. It only
// decides what to fetch. The caller does the fetching, so that many rebuilds can share calls.
class RangeRebuild {
 public:
  // Is given a candidate for the range's bytes, and keeps the parts that pass verification. Returns
  // true once it has everything that it needs.
  using Verifier = std::function<bool(std::string_view bytes)>;

  // Ranks the shards on healthy nodes. Those with the lowest cost are fetched first.
  using Cost = std::function<absl::Duration(const ShardRange&)>;

  // `first_failure` is the error from reading the shard's own node. Pass OK if that node has not
  // been tried; it is then tried after the other healthy nodes.
  RangeRebuild(ShardRange range, absl::Status first_failure, const NodeDirectory& nodes,
               const Cost& cost = nullptr);

  // Decodes from what has been received, and returns the ranges to fetch next. Returns none if
  // `verify` has returned true, or if nothing is left to try.
  std::vector<ShardRange> Advance(const Verifier& verify);
  void Receive(const ShardRange& range, absl::StatusOr<std::string> bytes);
  // Decodes from what has been received so far. Returns true if `verify` does.
  bool Decode(const Verifier& verify);

  // Returns the error to report if the verifier never returned true.
  absl::Status Failure() const;

 private:
  bool TryCombinations(const Verifier& verify);

  ShardRange range_;
  absl::Status last_failure_;
  std::vector<uint32_t> unasked_;  // The shards that are still to be fetched, the best last.
  std::vector<std::pair<uint32_t, std::string>> received_;
  std::optional<std::string> own_bytes_;
  bool asked_ = false;
  size_t combined_ = 0;  // The size of `received_` when combinations were last tried.
};

}  // namespace evenfs
