#include "placement/balance.h"

#include <algorithm>
#include <limits>
#include <optional>
#include <tuple>

#include "absl/container/flat_hash_map.h"

namespace evenfs::placement {
namespace {

constexpr uint32_t kUnplaced = std::numeric_limits<uint32_t>::max();
// A smaller gain is rounding error.
constexpr double kLeastGain = 1e-9;

// The bytes that each file has on each node.
class Loads {
 public:
  Loads(const Batch& batch, std::span<const double> costs)
      : costs_(costs), bytes_(batch.files.size() * costs.size()) {
    for (const double cost : costs) total_speed_ += 1 / cost;
    for (uint32_t file = 0; file < batch.files.size(); ++file) {
      for (const auto& [node, bytes] : batch.files[file].old_load) {
        Add(file, node, static_cast<int64_t>(bytes));
      }
    }
  }

  void Add(uint32_t file, uint32_t node, int64_t bytes) { bytes_[Index(file, node)] += bytes; }

  double Time(uint32_t file, uint32_t node, int64_t extra_bytes = 0) const {
    return costs_[node] * static_cast<double>(bytes_[Index(file, node)] + extra_bytes);
  }

  uint32_t Bottleneck(uint32_t file) const {
    uint32_t busiest = 0;
    for (uint32_t node = 1; node < costs_.size(); ++node) {
      if (Time(file, node) > Time(file, busiest)) busiest = node;
    }
    return busiest;
  }

  // The file's gap, were `moved` bytes to go from one node to another.
  double Gap(uint32_t file, uint32_t from = 0, uint32_t to = 0, int64_t moved = 0) const {
    double longest = 0;
    int64_t total = 0;
    for (uint32_t node = 0; node < costs_.size(); ++node) {
      const int64_t change = (node == to ? moved : 0) - (node == from ? moved : 0);
      longest = std::max(longest, Time(file, node, change));
      total += bytes_[Index(file, node)];
    }
    return total == 0 ? 0 : 1 - static_cast<double>(total) / total_speed_ / longest;
  }

 private:
  size_t Index(uint32_t file, uint32_t node) const { return file * costs_.size() + node; }

  std::span<const double> costs_;
  std::vector<int64_t> bytes_;
  double total_speed_ = 0;
};

class Balancer {
 public:
  Balancer(const Batch& batch, std::span<const double> costs, std::span<const uint64_t> quotas)
      : batch_(batch),
        loads_(batch, costs),
        room_(quotas.begin(), quotas.end()),
        node_of_chunk_(batch.chunk_bytes.size(), kUnplaced),
        owners_(batch.chunk_bytes.size()),
        traders_(costs.size()) {
    for (uint32_t file = 0; file < batch.files.size(); ++file) {
      for (const uint32_t chunk : batch.files[file].chunks) {
        owners_[chunk].push_back(file);
        largest_chunk_ = std::max(largest_chunk_, Bytes(chunk));
      }
    }
  }

  void Distribute(uint32_t file) {
    double longest = loads_.Time(file, loads_.Bottleneck(file));
    uint32_t previous = kUnplaced;
    for (const uint32_t chunk : batch_.files[file].chunks) {
      if (node_of_chunk_[chunk] == kUnplaced) {
        const uint32_t node = BestNode(file, Bytes(chunk), longest, previous);
        Place(chunk, node);
        longest = std::max(longest, loads_.Time(file, node));
      }
      previous = node_of_chunk_[chunk];
    }
  }

  void Swap(uint32_t file, uint32_t effort) {
    while (const std::optional<Trade> trade = BestTrade(file, effort)) {
      for (size_t i = 0; i < trade->chunks; ++i) Move(file, trade->from, trade->to);
      for (size_t i = 0; i < trade->chunks; ++i) Move(trade->partner, trade->to, trade->from);
    }
  }

  Assignment Finish() && {
    Assignment assignment{.node_of_chunk = std::move(node_of_chunk_)};
    for (uint32_t file = 0; file < batch_.files.size(); ++file) {
      assignment.objective += loads_.Gap(file);
    }
    return assignment;
  }

 private:
  // The file gives chunks on `from`, and the partner as many on `to`.
  struct Trade {
    uint32_t partner = 0;
    uint32_t from = 0;
    uint32_t to = 0;
    size_t chunks = 0;
    double gain = kLeastGain;
  };

  int64_t Bytes(uint32_t chunk) const { return batch_.chunk_bytes[chunk]; }

  // The file's total is the same wherever the chunk goes, so the least read time is the least gap.
  uint32_t BestNode(uint32_t file, int64_t bytes, double longest, uint32_t previous) const {
    const auto rank = [&](uint32_t node) {
      return std::tuple(room_[node] <= 0, std::max(longest, loads_.Time(file, node, bytes)),
                        node != previous, -room_[node]);
    };
    uint32_t best = 0;
    auto best_rank = rank(0);
    for (uint32_t node = 1; node < room_.size(); ++node) {
      if (const auto node_rank = rank(node); node_rank < best_rank) {
        best = node;
        best_rank = node_rank;
      }
    }
    return best;
  }

  void Place(uint32_t chunk, uint32_t node) {
    node_of_chunk_[chunk] = node;
    room_[node] -= Bytes(chunk);
    for (const uint32_t owner : owners_[chunk]) loads_.Add(owner, node, Bytes(chunk));
    if (owners_[chunk].size() > 1) return;
    const auto [own, first] = own_chunks_.try_emplace({owners_[chunk][0], node});
    own->second.push_back(chunk);
    if (first) traders_[node].push_back(owners_[chunk][0]);
  }

  void Move(uint32_t file, uint32_t from, uint32_t to) {
    std::vector<uint32_t>& own = own_chunks_.at({file, from});
    const uint32_t chunk = own.back();
    own.pop_back();
    room_[from] += Bytes(chunk);
    loads_.Add(file, from, -Bytes(chunk));
    Place(chunk, to);
  }

  std::span<const uint32_t> OwnChunks(uint32_t file, uint32_t node) const {
    const auto found = own_chunks_.find({file, node});
    return found == own_chunks_.end() ? std::span<const uint32_t>() : found->second;
  }

  // Only a trade that relieves the file's bottleneck can help it. Recent partners come first.
  std::optional<Trade> BestTrade(uint32_t file, uint32_t& effort) const {
    const uint32_t from = loads_.Bottleneck(file);
    const std::span<const uint32_t> offered = OwnChunks(file, from);
    if (offered.empty()) return std::nullopt;
    Trade best;
    for (uint32_t to = 0; to < room_.size(); ++to) {
      if (loads_.Time(file, to, Bytes(offered.back())) >= loads_.Time(file, from)) continue;
      for (auto it = traders_[to].rbegin(); it != traders_[to].rend() && effort > 0; ++it) {
        --effort;
        if (*it != file) TryTrades(file, {.partner = *it, .from = from, .to = to}, effort, best);
      }
    }
    return best.chunks > 0 ? std::optional(best) : std::nullopt;
  }

  // Tries one chunk, then two, for as long as the file itself gains.
  void TryTrades(uint32_t file, Trade trade, uint32_t& effort, Trade& best) const {
    const std::span<const uint32_t> given = OwnChunks(file, trade.from);
    const std::span<const uint32_t> taken = OwnChunks(trade.partner, trade.to);
    double gap = loads_.Gap(file);
    const double before = gap + loads_.Gap(trade.partner);
    int64_t given_bytes = 0;
    int64_t taken_bytes = 0;
    while (++trade.chunks <= std::min(given.size(), taken.size()) && effort > 0) {
      --effort;
      given_bytes += Bytes(given[given.size() - trade.chunks]);
      taken_bytes += Bytes(taken[taken.size() - trade.chunks]);
      const double new_gap = loads_.Gap(file, trade.from, trade.to, given_bytes);
      if (new_gap >= std::exchange(gap, new_gap)) return;
      trade.gain = before - gap - loads_.Gap(trade.partner, trade.to, trade.from, taken_bytes);
      if (trade.gain > best.gain && CanGrow(trade.to, given_bytes - taken_bytes) &&
          CanGrow(trade.from, taken_bytes - given_bytes)) {
        best = trade;
      }
    }
  }

  bool CanGrow(uint32_t node, int64_t bytes) const { return room_[node] - bytes > -largest_chunk_; }

  const Batch& batch_;
  Loads loads_;
  std::vector<int64_t> room_;
  int64_t largest_chunk_ = 0;
  std::vector<uint32_t> node_of_chunk_;
  std::vector<std::vector<uint32_t>> owners_;
  // By file and node, the chunks that no other file has. Only these are traded.
  absl::flat_hash_map<std::pair<uint32_t, uint32_t>, std::vector<uint32_t>> own_chunks_;
  // By node, the files that have had such chunks there.
  std::vector<std::vector<uint32_t>> traders_;
};

}  // namespace

Assignment Balance(const Batch& batch, std::span<const double> costs,
                   std::span<const uint64_t> quotas, uint32_t swap_effort) {
  Balancer balancer(batch, costs, quotas);
  for (uint32_t file = 0; file < batch.files.size(); ++file) {
    balancer.Distribute(file);
    balancer.Swap(file, swap_effort);
  }
  return std::move(balancer).Finish();
}

}  // namespace evenfs::placement
