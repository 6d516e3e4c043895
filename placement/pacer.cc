#include "placement/pacer.h"

#include <algorithm>
#include <numeric>
#include <tuple>

namespace evenfs::placement {
namespace {

// How many average chunks the slowest node may fall behind.
constexpr double kLagChunks = 2;
constexpr int kBisections = 24;

}  // namespace

Pacer::Pacer(Tally& tally) : tally_(tally), parts_(tally.nodes()), owed_(tally.nodes()) {
  const std::vector<uint32_t>& chunks = tally.batch().chunk_bytes;
  const double mean =
      std::accumulate(chunks.begin(), chunks.end(), 0.0) / static_cast<double>(chunks.size());
  for (uint32_t node = 0; node < tally.nodes(); ++node) {
    if (tally.room(node) == 0) continue;
    total_speed_ += 1 / tally.cost(node);
    longest_lag_ = std::max(longest_lag_, kLagChunks * mean * tally.cost(node));
  }
}

int64_t Pacer::UnplacedBytes(uint32_t file, int64_t* largest) const {
  int64_t bytes = 0;
  for (const uint32_t chunk : tally_.batch().files[file].chunks) {
    if (tally_.NodeOf(chunk) != Tally::kNone) continue;
    bytes += tally_.Bytes(chunk);
    if (largest != nullptr) *largest = std::max(*largest, tally_.Bytes(chunk));
  }
  return bytes;
}

void Pacer::BeginGroup(const Group& group, uint32_t first_file) {
  std::vector<double> unpromised(tally_.nodes());
  for (uint32_t node = 0; node < tally_.nodes(); ++node) {
    unpromised[node] = std::max(0.0, static_cast<double>(tally_.room(node)) - owed_[node]);
  }
  parts_ = unpromised;
  if (!group.old_load.empty()) {
    double wanted = 0;
    for (uint32_t i = 0; i < group.files; ++i)
      wanted += static_cast<double>(UnplacedBytes(first_file + i));
    std::vector<double> old(tally_.nodes());
    for (const auto& [node, bytes] : group.old_load) old[node] += static_cast<double>(bytes);
    // Every node is filled to the same multiple of its remaining quota.
    const auto fill = [&](double multiple) {
      for (uint32_t node = 0; node < tally_.nodes(); ++node) {
        parts_[node] = std::clamp(multiple * unpromised[node] - old[node], 0.0, unpromised[node]);
      }
      return std::reduce(parts_.begin(), parts_.end());
    };
    double low = 0;
    double high = 1 + std::reduce(old.begin(), old.end()) / std::max(wanted, 1.0);
    for (int step = 0; step < kBisections; ++step) {
      const double middle = (low + high) / 2;
      (fill(middle) < wanted ? low : high) = middle;
    }
    fill(high);
  }
  const double sum = std::reduce(parts_.begin(), parts_.end());
  for (double& part : parts_) part /= std::max(sum, 1.0);
}

double Pacer::AllowedTime(uint32_t file) {
  int64_t largest = 0;
  const auto bytes = static_cast<double>(UnplacedBytes(file, &largest));
  const uint32_t busiest = tally_.Spread(file, spread_);
  double allowed = std::max(Time(busiest, 0), bytes / total_speed_);
  for (uint32_t node = 0; node < tally_.nodes(); ++node) {
    owed_[node] += parts_[node] * bytes;
    const double overdue = tally_.cost(node) * owed_[node] - longest_lag_;
    if (overdue <= 0 || tally_.room(node) <= 0) continue;
    allowed = std::max({allowed, overdue, tally_.cost(node) * static_cast<double>(largest)});
  }
  return allowed;
}

uint32_t Pacer::BestNode(int64_t bytes, double allowed) const {
  return tally_.LeastNode([&](uint32_t node) {
    return std::tuple(tally_.room(node) <= 0, std::max(allowed, Time(node, bytes)),
                      owed_[node] > 0 ? -tally_.cost(node) : 0, -owed_[node]);
  });
}

void Pacer::Distribute(uint32_t file) {
  double allowed = AllowedTime(file);
  uint32_t node = Tally::kNone;
  for (const uint32_t chunk : tally_.batch().files[file].chunks) {
    if (tally_.NodeOf(chunk) != Tally::kNone) continue;
    const int64_t bytes = tally_.Bytes(chunk);
    // Consecutive chunks stay on one node for as long as that does not lengthen the read.
    if (node == Tally::kNone || tally_.room(node) <= 0 || owed_[node] <= 0 ||
        Time(node, bytes) > allowed) {
      node = BestNode(bytes, allowed);
    }
    allowed = std::max(allowed, Time(node, bytes));
    tally_.Place(chunk, node);
    spread_[node] += bytes;
    owed_[node] -= static_cast<double>(bytes);
  }
}

}  // namespace evenfs::placement
