#include "server/maintenance/relocate/mover.h"

#include "common/base/units.h"
#include "server/chunks/stripe_table.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

// Each node gets two orders, so that it can read for one while it syncs for the other.
constexpr size_t kOrdersForNode = 2;
constexpr uint64_t kBytesForNode = 16 * kMiB;
constexpr uint64_t kShardsForNode = 64;

using Rebuild = pb::RebuildShardsRequest::Rebuild;

absl::Status PlaceAll(Transaction& transaction,
                      std::span<const std::pair<const Rebuild*, NodeId>> stored) {
  StripeTable table(transaction);
  for (const auto& [rebuild, node] : stored) {
    const StripeId id{rebuild->stripe().id()};
    // The stripe may be gone, since the backup writer drops old parts without taking a turn.
    ASSIGN_OR_RETURN(const pb::StripeRecord* record, table.Find(id));
    if (record != nullptr)
      RETURN_IF_ERROR(table.PlaceShard(id, static_cast<int>(rebuild->index()), node));
  }
  table.Flush();
  return absl::OkStatus();
}

}  // namespace

void AddTransfer(pb::JobProgress& progress, const NodeMap& nodes, const pb::Shard& shard,
                 NodeId to) {
  const std::string& from = nodes.NameOf(NodeId{shard.node()});
  const auto found = std::ranges::find_if(*progress.mutable_transfers(), [&](const auto& transfer) {
    return transfer.from() == from && transfer.to() == nodes.NameOf(to);
  });
  pb::Transfer& transfer =
      found == progress.mutable_transfers()->end() ? *progress.add_transfers() : *found;
  transfer.set_from(from);
  transfer.set_to(nodes.NameOf(to));
  transfer.set_shards(transfer.shards() + 1);
  transfer.set_bytes(transfer.bytes() + shard.length());
}

void Mover::Add(const pb::StripeRecord& record, int index, NodeId to) {
  Load& load = loads_[to];
  if (load.shards == 0) {
    load.first_order = orders_.size();
    orders_.resize(orders_.size() + kOrdersForNode, {.node = to});
  }
  const pb::Shard& shard = record.stripe().shards(index);
  Rebuild& rebuild =
      *orders_[load.first_order + load.shards++ % kOrdersForNode].request.add_shards();
  *rebuild.mutable_stripe() = record.stripe();
  rebuild.set_index(index);
  rebuild.set_intact((nodes_.Unreadable(record) & ShardBit(index)) == 0);
  rebuild.set_use_reserve(shard.node() == Raw(to));
  load.bytes += shard.length();
  full_ |= load.bytes >= kBytesForNode || load.shards >= kShardsForNode;
}

absl::StatusOr<uint64_t> Mover::Run(std::vector<StripeId>& undecodable) {
  std::erase_if(orders_, [](const Rebuilding& order) { return order.request.shards().empty(); });
  RETURN_IF_ERROR(job_.dispatcher().Run(orders_));
  pb::JobProgress& progress = job_.progress();
  std::vector<std::pair<const Rebuild*, NodeId>> stored;
  for (const Rebuilding& order : orders_) {
    if (!order.status.ok()) job_.ExcludeNode(order.node, Message(order.status));
    suspects_.Report(order.response.suspect_stripes());
    const int answered = std::min(order.response.results_size(), order.request.shards_size());
    for (int position = 0; position < answered; ++position) {
      const Rebuild& rebuild = order.request.shards(position);
      const auto& result = order.response.results(position);
      const pb::Shard& shard = rebuild.stripe().shards(static_cast<int>(rebuild.index()));
      const StripeId id{rebuild.stripe().id()};
      progress.set_read_bytes(progress.read_bytes() + result.read_bytes());
      if (shard.node() != Raw(order.node)) dirty_groups_.Add(id);
      if (!result.read_error().empty()) {
        job_.Note(result.read_error());
        undecodable.push_back(id);
      } else if (!result.write_error().empty()) {
        job_.ExcludeNode(order.node, nodes_.NameOf(order.node) + ": " + result.write_error());
      } else {
        stored.emplace_back(&rebuild, order.node);
        AddTransfer(progress, nodes_, shard, order.node);
        progress.set_done_bytes(progress.done_bytes() + shard.length());
      }
    }
  }
  if (stored.empty()) return 0;
  RETURN_IF_ERROR(job_.metadata().Commit(
      [&](Transaction& transaction) { return PlaceAll(transaction, stored); }));
  return stored.size();
}

}  // namespace evenfs::server
