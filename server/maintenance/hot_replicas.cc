#include "server/maintenance/hot_replicas.h"

namespace evenfs::server {

HotCopies::Table HotCopies::List() const {
  const absl::MutexLock lock(&mutex_);
  return table_;
}

bool HotCopies::Has(ShardKey shard, NodeId node) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = table_.find(shard);
  return found != table_.end() && std::ranges::count(found->second.nodes, node) > 0;
}

pb::HotStatus HotCopies::Status() const {
  pb::HotStatus status;
  status.set_budget_bytes(budget_bytes_);
  const absl::MutexLock lock(&mutex_);
  for (const auto& [shard, copies] : table_) {
    status.set_copies(status.copies() + copies.nodes.size());
    status.set_bytes(status.bytes() + copies.nodes.size() * copies.length);
  }
  return status;
}

void HotCopies::Add(const pb::Stripe& stripe, uint32_t index, NodeId node) {
  const absl::MutexLock lock(&mutex_);
  Copies& copies = table_[{StripeId{stripe.id()}, index}];
  copies.length = stripe.shards(static_cast<int>(index)).length();
  copies.scope = Scope{stripe.scope()};
  copies.nodes.push_back(node);
  ++version_;
}

void HotCopies::Drop(ShardKey shard, NodeId node) {
  const absl::MutexLock lock(&mutex_);
  std::erase(table_[shard].nodes, node);
  if (table_[shard].nodes.empty()) table_.erase(shard);
  litter_.Add(shard.first);
  ++version_;
}

void HotCopies::DropAll(StripeId stripe) {
  const absl::MutexLock lock(&mutex_);
  const auto first = table_.lower_bound({stripe, 0});
  const auto end = table_.upper_bound({stripe, UINT32_MAX});
  if (first == end) return;
  table_.erase(first, end);
  litter_.Add(stripe);
  ++version_;
}

pb::HotCopies HotCopies::Describe(Scope scope, uint64_t known) const {
  const absl::MutexLock lock(&mutex_);
  pb::HotCopies described;
  described.set_version(version_);
  if (known == version_) return described;
  for (const auto& [key, copies] : table_) {
    if (scope != Scope{} && scope != copies.scope) continue;
    pb::HotCopies::Shard& shard = *described.add_shards();
    shard.set_stripe(Raw(key.first));
    shard.set_index(key.second);
    for (const NodeId node : copies.nodes) shard.add_nodes(Raw(node));
  }
  return described;
}

}  // namespace evenfs::server
