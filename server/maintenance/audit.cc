#include "server/maintenance/audit.h"

#include <spdlog/spdlog.h>

#include "server/chunks/stripe_table.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

using CheckOrder = Order<pb::CheckShardsRequest>;

std::vector<CheckOrder> MakeChecks(const NodeMap& nodes, const std::string& volume,
                                   std::span<const pb::StripeRecord> stripes, bool deep,
                                   std::vector<ShardCheckResult>& results) {
  std::vector<CheckOrder> orders;
  for (const pb::StripeRecord& record : stripes) {
    for (int index = 0; index < record.stripe().shards_size(); ++index) {
      const NodeId node{record.stripe().shards(index).node()};
      if (!nodes[node].up()) {
        results.push_back({node, ShardCheckResult::State::kUnchecked, "it is down"});
        continue;
      }
      pb::CheckShardsRequest& request = OrderFor(orders, node).request;
      request.set_deep(deep);
      pb::ShardHeader& header = *request.add_shards();
      header.set_volume(volume);
      *header.mutable_stripe() = record.stripe();
      header.set_index(index);
    }
  }
  return orders;
}

absl::Status RecordShardCheck(const CheckOrder& order, int position, StripeTable& table,
                              std::vector<ShardCheckResult>& results) {
  const pb::ShardHeader& header = order.request.shards(position);
  const StripeId id{header.stripe().id()};
  ASSIGN_OR_RETURN(const pb::StripeRecord* record, table.Find(id));
  if (record == nullptr ||
      record->stripe().shards(static_cast<int>(header.index())).node() != Raw(order.node)) {
    return absl::OkStatus();
  }
  if (!order.status.ok() || position >= order.response.problems_size()) {
    results.push_back({order.node, ShardCheckResult::State::kUnchecked, Message(order.status)});
    return absl::OkStatus();
  }
  const std::string& problem = order.response.problems(position);
  const uint64_t bit = ShardBit(header.index());
  uint64_t damaged = record->damaged_shards();
  if (order.request.deep()) damaged &= ~bit;
  if (!problem.empty()) damaged |= bit;
  if (damaged != record->damaged_shards()) {
    RETURN_IF_ERROR(table.MarkShards(id, damaged, record->wrong_shards()));
  }
  ShardCheckResult& result = results.emplace_back(ShardCheckResult{.node = order.node});
  if ((BadShards(*record) & bit) == 0) return absl::OkStatus();
  result.state = ShardCheckResult::State::kDamaged;
  result.reason = problem.empty() ? "found earlier" : problem;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::vector<ShardCheckResult>> Audit(Metadata& metadata, Dispatcher& dispatcher,
                                                    std::span<const pb::StripeRecord> stripes,
                                                    bool deep) {
  std::vector<ShardCheckResult> results;
  if (stripes.empty()) return results;
  ASSIGN_OR_RETURN(const NodeMap nodes, dispatcher.CurrentNodes());
  std::vector<CheckOrder> orders =
      MakeChecks(nodes, metadata.volume().id(), stripes, deep, results);
  RETURN_IF_ERROR(dispatcher.Run(orders));
  RETURN_IF_ERROR(metadata.CommitOrDefer([&](Transaction& transaction) {
    StripeTable table(transaction);
    for (const CheckOrder& order : orders) {
      const uint64_t before = transaction.counters().damage_found();
      for (int position = 0; position < order.request.shards_size(); ++position) {
        RETURN_IF_ERROR(RecordShardCheck(order, position, table, results));
      }
      if (const uint64_t found = transaction.counters().damage_found() - before; found > 0) {
        spdlog::warn("shards found missing or damaged on {}: {}", nodes.NameOf(order.node), found);
      }
    }
    table.Flush();
    return absl::OkStatus();
  }));
  return results;
}

absl::Status AuditSuspects(Job& job, SuspectStripes& suspects,
                           const std::function<void(StripeId)>& visit) {
  constexpr size_t kSuspectsInTurn = 8;
  while (!suspects.empty()) {
    std::vector<pb::StripeRecord> stripes;
    for (const StripeId id : suspects.Take(kSuspectsInTurn)) {
      ASSIGN_OR_RETURN(auto record,
                       job.metadata().Snapshot()->Find<pb::StripeRecord>(keys::Stripe(id)));
      if (visit) visit(id);
      if (record) stripes.push_back(*std::move(record));
    }
    RETURN_IF_ERROR(Audit(job.metadata(), job.dispatcher(), stripes, /*deep=*/true).status());
    RETURN_IF_ERROR(job.Yield());
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
