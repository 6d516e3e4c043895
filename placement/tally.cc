#include "placement/tally.h"

#include <algorithm>

namespace evenfs::placement {

Tally::Tally(const Batch& batch, std::span<const double> costs, std::span<const uint64_t> quotas)
    : batch_(batch),
      costs_(costs),
      room_(quotas.begin(), quotas.end()),
      traders_(costs.size()),
      shares_(batch.files.size()),
      node_of_chunk_(batch.chunk_bytes.size(), kNone),
      own_before_(batch.chunk_bytes.size(), kNone),
      owners_(batch.chunk_bytes.size()) {
  for (const double cost : costs) total_speed_ += 1 / cost;
  for (uint32_t file = 0; file < batch.files.size(); ++file) {
    for (const auto& [node, bytes] : batch.files[file].old_load) {
      ShareOf(file, node).bytes += static_cast<int64_t>(bytes);
    }
    for (const uint32_t chunk : batch.files[file].chunks) owners_[chunk].push_back(file);
  }
}

Tally::Share& Tally::ShareOf(uint32_t file, uint32_t node) {
  auto& shares = shares_[file];
  const auto found = std::find_if(shares.rbegin(), shares.rend(),
                                  [&](const Share& share) { return share.node == node; });
  return found != shares.rend() ? *found : shares.emplace_back(Share{.node = node});
}

void Tally::Place(uint32_t chunk, uint32_t node) {
  node_of_chunk_[chunk] = node;
  room_[node] -= Bytes(chunk);
  for (const uint32_t owner : owners_[chunk]) {
    Share& share = ShareOf(owner, node);
    share.bytes += Bytes(chunk);
    if (owners_[chunk].size() > 1) continue;
    if (share.last_own == kNone) traders_[node].push_back(owner);
    own_before_[chunk] = std::exchange(share.last_own, chunk);
  }
}

void Tally::Move(uint32_t file, uint32_t from, uint32_t to) {
  Share& share = ShareOf(file, from);
  const uint32_t chunk = std::exchange(share.last_own, own_before_[share.last_own]);
  share.bytes -= Bytes(chunk);
  room_[from] += Bytes(chunk);
  Place(chunk, to);
}

uint32_t Tally::LastOwn(uint32_t file, uint32_t node) const {
  const auto found = std::ranges::find(shares_[file], node, &Share::node);
  return found == shares_[file].end() ? kNone : found->last_own;
}

uint32_t Tally::Spread(uint32_t file, std::vector<int64_t>& bytes) const {
  bytes.assign(nodes(), 0);
  uint32_t busiest = 0;
  double longest = 0;
  for (const Share& share : shares_[file]) {
    bytes[share.node] = share.bytes;
    const double time = costs_[share.node] * static_cast<double>(share.bytes);
    if (time > longest) busiest = share.node;
    longest = std::max(longest, time);
  }
  return busiest;
}

double Tally::ReadTime(uint32_t file, uint32_t from, uint32_t to, int64_t moved) const {
  double longest = to == kNone ? 0 : costs_[to] * static_cast<double>(moved);
  for (const Share& share : shares_[file]) {
    const int64_t change = (share.node == to ? moved : 0) - (share.node == from ? moved : 0);
    longest = std::max(longest, costs_[share.node] * static_cast<double>(share.bytes + change));
  }
  return longest;
}

double Tally::IdealTime(uint32_t file) const {
  int64_t total = 0;
  for (const Share& share : shares_[file]) total += share.bytes;
  return static_cast<double>(total) / total_speed_;
}

}  // namespace evenfs::placement
