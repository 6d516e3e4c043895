#include "server/nodes/node_map.h"

#include <algorithm>
#include <bit>

#include "common/base/units.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// Extra free space for a shard's header and checksums, and for what mounts write in the meantime.
constexpr uint64_t kMarginBytes = 128 * kKiB;

uint64_t ShardsWhere(const pb::Stripe& stripe, const std::function<bool(const pb::Shard&)>& holds) {
  uint64_t shards = 0;
  for (int index = 0; index < stripe.shards_size(); ++index) {
    if (holds(stripe.shards(index))) shards |= ShardBit(index);
  }
  return shards;
}

// Returns how many domains can fail, the fullest first, without losing more than `spare` shards.
// The result is negative if `spare` is.
int CountSpareDomains(std::vector<int> shards_by_domain, int spare) {
  std::ranges::sort(shards_by_domain);
  int domains = -1;
  for (; spare >= 0 && !shards_by_domain.empty(); shards_by_domain.pop_back(), ++domains)
    spare -= shards_by_domain.back();
  return domains;
}

}  // namespace

NodeMap::NodeMap(std::vector<pb::NodeStatus> nodes) : nodes_(std::move(nodes)) {
  absl::flat_hash_map<std::string, uint32_t> named;
  for (const pb::NodeStatus& node : nodes_) {
    const auto position = static_cast<uint32_t>(domains_.size());
    const std::string& domain = node.record().description().domain();
    positions_[NodeId{node.record().id()}] = position;
    pools_.try_emplace(PoolId{node.pool().id()}, node.pool());
    domains_.push_back(domain.empty() ? position
                                      : named.try_emplace(domain, position).first->second);
    signature_ = absl::HashOf(signature_, node.up(), node.connection(), node.record().state(),
                              node.fault().kind(), domain, node.pool().id(),
                              node.pool().data_shards(), node.pool().parity_shards());
  }
  if (named.empty()) return;
  for (const Pool& pool : PoolsOf(nodes_)) best_spare_domains_[pool.id()] = BestSpareDomains(pool);
}

int NodeMap::BestSpareDomains(const Pool& pool) const {
  // Deal the shards to the domains in turn, skipping domains that have run out of nodes.
  absl::flat_hash_map<uint32_t, int> members;
  std::vector<std::pair<int, uint32_t>> turns;
  for (const pb::NodeStatus* node : pool.nodes) {
    const uint32_t domain = DomainOf(NodeId{node->record().id()});
    if (IsActive(*node)) turns.emplace_back(++members[domain], domain);
  }
  std::ranges::sort(turns);
  turns.resize(std::min<size_t>(turns.size(), pool.k() + pool.m()));
  std::vector<int> shards(nodes_.size());
  for (const auto& [turn, domain] : turns) ++shards[domain];
  std::erase(shards, 0);
  return CountSpareDomains(std::move(shards), static_cast<int>(pool.m()));
}

bool NodeMap::IsCrowded(const pb::Stripe& stripe) const {
  const auto best = best_spare_domains_.find(PoolId{stripe.pool()});
  // A stripe that waits to be recoded gets new nodes anyway.
  return best != best_spare_domains_.end() && !HasOtherCode(stripe, PoolRecordOf(stripe)) &&
         SpareDomains(stripe, /*unreadable=*/0) < best->second;
}

const pb::NodeStatus& NodeMap::operator[](NodeId node) const {
  const auto found = positions_.find(node);
  return found == positions_.end() ? pb::NodeStatus::default_instance() : nodes_[found->second];
}

const pb::Pool& NodeMap::PoolRecordOf(const pb::Stripe& stripe) const {
  const auto found = pools_.find(PoolId{stripe.pool()});
  return found == pools_.end() ? pb::Pool::default_instance() : found->second;
}

uint32_t NodeMap::DomainOf(NodeId node) const {
  return positions_.contains(node) ? domains_[positions_.at(node)] : UINT32_MAX;
}

bool NodeMap::IsServingMounts() const {
  return std::ranges::any_of(nodes_,
                             [](const auto& node) { return node.up() && node.report().busy(); });
}

uint32_t NodeMap::Width(PoolId pool) const {
  const pb::Pool* code = &pb::Pool::default_instance();
  uint64_t takers = 0;
  for (const pb::NodeStatus& node : nodes_) {
    if (node.pool().id() != Raw(pool) || !TakesShards(node) || node.free_bytes() == 0) continue;
    code = &node.pool();
    ++takers;
  }
  return std::min(code->data_shards(),
                  static_cast<uint32_t>(SaturatingMinus(takers, code->parity_shards())));
}

uint64_t NodeMap::ShardsOn(const pb::Stripe& stripe,
                           const std::function<bool(const pb::NodeStatus&)>& holds) const {
  return ShardsWhere(stripe, [&](const pb::Shard& shard) { return holds(HolderOf(shard)); });
}

uint64_t NodeMap::Unreadable(const pb::StripeRecord& record) const {
  return BadShards(record) | ShardsOn(record.stripe(), [](const auto& node) { return !node.up(); });
}

uint64_t NodeMap::Lost(const pb::StripeRecord& record) const {
  return BadShards(record) |
         ShardsOn(record.stripe(), [](const auto& node) { return IsRemoved(node.record()); });
}

int NodeMap::SpareNodes(const pb::StripeRecord& record) const {
  return ParityShards(record.stripe()) - std::popcount(Unreadable(record));
}

int NodeMap::SpareDomains(const pb::StripeRecord& record) const {
  return SpareDomains(record.stripe(), Unreadable(record));
}

int NodeMap::SpareDomains(const pb::Stripe& stripe, uint64_t unreadable) const {
  absl::flat_hash_map<uint32_t, int> by_domain;
  for (int index = 0; index < stripe.shards_size(); ++index) {
    if ((unreadable & ShardBit(index)) == 0)
      ++by_domain[DomainOf(NodeId{stripe.shards(index).node()})];
  }
  std::vector<int> counts;
  for (const auto& [domain, count] : by_domain) counts.push_back(count);
  return CountSpareDomains(std::move(counts), ParityShards(stripe) - std::popcount(unreadable));
}

int NodeMap::Neighbours(const pb::Stripe& stripe, int index, NodeId node) const {
  const auto is_near = [&](const pb::Shard& shard) {
    return DomainOf(NodeId{shard.node()}) == DomainOf(node);
  };
  return std::popcount(ShardsWhere(stripe, is_near) & ~ShardBit(index));
}

std::optional<NodeId> NodeMap::ChooseTarget(const pb::Stripe& stripe, int index,
                                            const std::function<bool(NodeId)>& accept) const {
  const uint64_t bytes = stripe.shards(index).length();
  std::optional<std::tuple<int, double, NodeId>> best;
  for (const pb::NodeStatus& node : nodes_) {
    const NodeId id{node.record().id()};
    if (node.pool().id() != stripe.pool() || !TakesShards(node) ||
        node.free_bytes() < bytes + kMarginBytes || ShardOn(stripe, id) ||
        (accept && !accept(id))) {
      continue;
    }
    const double fill = static_cast<double>(node.record().shard_bytes() + bytes) /
                        static_cast<double>(node.free_bytes());
    const std::tuple rank(Neighbours(stripe, index, id), fill, id);
    if (!best || rank < *best) best = rank;
  }
  return best ? std::optional(std::get<NodeId>(*best)) : std::nullopt;
}

void NodeMap::Charge(NodeId node, int64_t bytes) {
  if (!positions_.contains(node)) return;
  pb::NodeStatus& status = nodes_[positions_.at(node)];
  status.mutable_record()->set_shard_bytes(
      std::max<int64_t>(0, static_cast<int64_t>(status.record().shard_bytes()) + bytes));
  // The extra 1/1024 is for the checksum of each 4 KiB.
  if (bytes > 0) status.set_free_bytes(SaturatingMinus(status.free_bytes(), bytes + bytes / 1024));
}

void NodeMap::ExcludeNode(NodeId node) {
  if (!positions_.contains(node)) return;
  pb::NodeStatus& status = nodes_[positions_.at(node)];
  status.set_free_bytes(0);
  status.mutable_report()->set_reserve_bytes(0);
}

void NodeMap::CountReservesAsFree(double share, uint64_t beyond_capacity) {
  for (pb::NodeStatus& node : nodes_) {
    const pb::NodeReport& report = node.report();
    const uint64_t capacity = node.record().description().capacity_bytes();
    if (report.reserve_bytes() == 0) continue;
    const auto lent = static_cast<uint64_t>(share * static_cast<double>(report.reserve_bytes()));
    uint64_t room = node.free_bytes() + lent;
    if (capacity != 0) {
      room = std::min(report.disk_free_bytes() + lent,
                      SaturatingMinus(capacity + beyond_capacity, report.used_bytes()));
    }
    node.set_free_bytes(room);
  }
}

}  // namespace evenfs::server
