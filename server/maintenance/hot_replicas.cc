#include "server/maintenance/hot_replicas.h"

namespace evenfs::server {

HotReplicas::Table HotReplicas::List() const {
  const absl::MutexLock lock(&mutex_);
  return table_;
}

bool HotReplicas::Has(ShardKey shard, NodeId node) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = table_.find(shard);
  return found != table_.end() && std::ranges::count(found->second.nodes, node) > 0;
}

pb::HotStatus HotReplicas::Status() const {
  pb::HotStatus status;
  status.set_budget_bytes(budget_bytes_);
  const absl::MutexLock lock(&mutex_);
  for (const auto& [shard, replicas] : table_) {
    status.set_replicas(status.replicas() + replicas.nodes.size());
    status.set_bytes(status.bytes() + replicas.nodes.size() * replicas.length);
  }
  return status;
}

void HotReplicas::Add(const pb::Stripe& stripe, uint32_t index, NodeId node) {
  const absl::MutexLock lock(&mutex_);
  Replicas& replicas = table_[{StripeId{stripe.id()}, index}];
  replicas.length = stripe.shards(static_cast<int>(index)).length();
  replicas.scope = Scope{stripe.scope()};
  replicas.nodes.push_back(node);
  ++version_;
}

void HotReplicas::Drop(ShardKey shard, NodeId node) {
  const absl::MutexLock lock(&mutex_);
  std::erase(table_[shard].nodes, node);
  if (table_[shard].nodes.empty()) table_.erase(shard);
  dirty_groups_.Add(shard.first);
  ++version_;
}

void HotReplicas::DropAll(StripeId stripe) {
  const absl::MutexLock lock(&mutex_);
  const auto first = table_.lower_bound({stripe, 0});
  const auto end = table_.upper_bound({stripe, UINT32_MAX});
  if (first == end) return;
  table_.erase(first, end);
  dirty_groups_.Add(stripe);
  ++version_;
}

pb::HotReplicas HotReplicas::Describe(Scope scope, uint64_t known) const {
  const absl::MutexLock lock(&mutex_);
  pb::HotReplicas described;
  described.set_version(version_);
  if (known == version_) return described;
  for (const auto& [key, replicas] : table_) {
    if (scope != Scope{} && scope != replicas.scope) continue;
    pb::HotReplicas::Shard& shard = *described.add_shards();
    shard.set_stripe(Raw(key.first));
    shard.set_index(key.second);
    for (const NodeId node : replicas.nodes) shard.add_nodes(Raw(node));
  }
  return described;
}

}  // namespace evenfs::server
