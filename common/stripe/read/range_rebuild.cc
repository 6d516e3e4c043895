#include "common/stripe/read/range_rebuild.h"

#include <algorithm>

#include "common/base/units.h"

namespace evenfs {
namespace {

// Covers every way in which four shards of a 10+4 stripe can be wrong.
constexpr int kMaxCombinations = 1024;

}  // namespace

RangeRebuild::RangeRebuild(ShardRange range, absl::Status first_failure, const NodeDirectory& nodes,
                           const Cost& cost)
    : range_(range), last_failure_(std::move(first_failure)) {
  std::vector<uint32_t> healthy;
  for (int index = range.stripe->shards_size() - 1; index >= 0; --index) {
    const pb::Shard& shard = range.stripe->shards(index);
    if (std::cmp_equal(index, range.shard)) continue;
    if (shard.length() <= range.offset) {
      received_.emplace_back(index, "");  // Padding, which is known without asking.
    } else {
      (nodes.IsHealthy(NodeId{shard.node()}) ? healthy : unasked_).push_back(index);
    }
  }
  if (cost) {
    std::ranges::sort(healthy, std::greater(),
                      [&](uint32_t shard) { return std::pair(cost(range.In(shard)), shard); });
  }
  if (last_failure_.ok()) unasked_.push_back(range.shard);
  unasked_.insert(unasked_.end(), healthy.begin(), healthy.end());
}

bool RangeRebuild::Decode(const Verifier& verify) {
  return (own_bytes_ && verify(*std::exchange(own_bytes_, std::nullopt))) ||
         TryCombinations(verify);
}

std::vector<ShardRange> RangeRebuild::Advance(const Verifier& verify) {
  if (Decode(verify)) return {};

  // Once a shard has failed or was wrong, fetch all the rest together, so that at most one more
  // round trip is needed.
  const size_t missing = SaturatingMinus(range_.stripe->data_shards(), received_.size());
  const size_t count =
      asked_ || missing == 0 ? unasked_.size() : std::min(missing, unasked_.size());
  asked_ = true;
  std::vector<ShardRange> wanted;
  for (size_t i = 0; i < count; ++i) {
    wanted.push_back(range_.In(unasked_.back()));
    unasked_.pop_back();
  }
  return wanted;
}

void RangeRebuild::Receive(const ShardRange& range, absl::StatusOr<std::string> bytes) {
  if (!bytes.ok()) {
    last_failure_ = bytes.status();
  } else if (range.shard == range_.shard) {
    own_bytes_ = *std::move(bytes);
  } else {
    received_.emplace_back(range.shard, *std::move(bytes));
  }
}

bool RangeRebuild::TryCombinations(const Verifier& verify) {
  const size_t k = range_.stripe->data_shards();
  if (received_.size() < k || received_.size() == combined_) return false;
  combined_ = received_.size();
  const auto code = ErasureCode::Of(*range_.stripe);
  if (!code.ok()) {
    last_failure_ = code.status();
    return false;
  }
  std::vector<char> chosen(received_.size());
  std::fill_n(chosen.rbegin(), k, 1);
  int tries = 0;
  do {
    std::vector<ErasureCode::KnownShard> known;
    for (size_t i = 0; i < chosen.size(); ++i) {
      if (chosen[i] != 0) known.push_back({received_[i].first, received_[i].second});
    }
    const auto bytes = code->Decode(known, range_.shard, range_.length);
    if (bytes.ok() && verify(*bytes)) return true;
    last_failure_ =
        bytes.ok() ? absl::DataLossError("what they decode to fails its checksum") : bytes.status();
  } while (++tries < kMaxCombinations && std::ranges::next_permutation(chosen).found);
  return false;
}

absl::Status RangeRebuild::Failure() const {
  return Error(Code::kDataLoss, "stripe {} needs {} good shards, and {} could be read: {}",
               range_.stripe->id(), range_.stripe->data_shards(), received_.size(),
               last_failure_.ok() ? "a chunk fails its checksum" : Message(last_failure_));
}

}  // namespace evenfs
