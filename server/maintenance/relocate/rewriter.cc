#include "server/maintenance/relocate/rewriter.h"

#include "common/stripe/stored_chunk.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/chunk_table.h"
#include "server/chunks/waste.h"
#include "server/maintenance/relocate/dead_stripes.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

constexpr size_t kChunksInBundle = 32'768;
constexpr int kStripesInBundle = 2048;

// Returns a stripe that has only the nodes and lengths of the planned shards.
pb::Stripe Outline(const Planner::StripePlan& plan, std::span<const uint32_t> lengths) {
  pb::Stripe stripe;
  uint32_t longest = 0;
  for (const auto& data : plan.data()) {
    pb::Shard& shard = *stripe.add_shards();
    shard.set_node(data.node());
    for (const uint32_t chunk : data.chunks()) shard.set_length(shard.length() + lengths[chunk]);
    longest = std::max(longest, shard.length());
  }
  for (const uint32_t node : plan.parity_nodes()) {
    pb::Shard& shard = *stripe.add_shards();
    shard.set_node(node);
    shard.set_length(longest);
  }
  return stripe;
}

// Adds to `progress` the chunks that the rewrite has put on a different node.
void CountChangesOfNode(const pb::RewriteChunksRequest& request,
                        const pb::RewriteChunksResponse& response, pb::JobProgress& progress) {
  absl::flat_hash_map<std::pair<uint64_t, uint32_t>, uint32_t> nodes;
  for (const auto* stripes : {&request.sources(), &response.stripes()}) {
    for (const pb::Stripe& stripe : *stripes) {
      for (int index = 0; index < stripe.shards_size(); ++index)
        nodes[{stripe.id(), index}] = stripe.shards(index).node();
    }
  }
  const auto node_of = [&](const pb::ChunkLocation& at) {
    return nodes[{at.stripe(), at.shard()}];
  };
  for (int position = 0; position < response.locations_size(); ++position) {
    const pb::ChunkLocation& to = response.locations(position);
    if (to.stripe() == 0 || node_of(to) == node_of(request.chunks(position))) continue;
    progress.set_moved_chunks(progress.moved_chunks() + 1);
    progress.set_moved_chunk_bytes(progress.moved_chunk_bytes() + to.stored_length());
  }
}

}  // namespace

uint64_t Rewriter::Room(PoolId pool) const {
  return context_.planner.Room(PoolOf(nodes_.all(), pool)).value_or(0);
}

absl::Status Rewriter::Add(const Reader& reader, const pb::StripeRecord& record,
                           bool only_to_save) {
  // A forged shard has wrong bytes that pass their checksums. Rewriting would give those bytes
  // matching parity, and the right ones could never be decoded again.
  if (record.forged_shards() != 0) {
    job_.Note("a stripe has a forged shard, which must first be rebuilt; run 'evenfs repair'");
    return absl::OkStatus();
  }
  const PoolId pool{record.stripe().pool()};
  if (load_.bytes + record.live_bytes() > Room(pool)) Close();
  if (record.live_bytes() > Room(pool)) {
    job_.Note("the nodes that are up have no room to rewrite a stripe");
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const auto chunks, ChunksOf(reader, StripeId{record.stripe().id()}));
  Bundle& bundle = bundles_[{Scope{record.stripe().scope()}, pool}];
  ++load_.stripes;
  for (const auto& [id, chunk, reference_count] : chunks) {
    if (reference_count == 0 && !context_.pins.IsPinned(id)) continue;
    const pb::ChunkLocation& location = *bundle.request.add_chunks() = chunk.location;
    RETURN_IF_ERROR(ValidateLocation(location, record.stripe()));
    bundle.chunks.push_back(id);
    bundle.stored_chunks.arcs.push_back(chunk.fingerprint.arc());
    bundle.stored_chunks.lengths.push_back(location.stored_length());
    bundle.stored_chunks.homes.push_back(
        NodeId{record.stripe().shards(static_cast<int>(location.shard())).node()});
    load_.bytes += location.stored_length();
    ++load_.chunks;
  }
  *bundle.request.add_sources() = record.stripe();
  bundle.footprint += FootprintOf(record.stripe());
  bundle.only_to_save &= only_to_save;
  const bool full = load_.bytes >= kBundleBytes || load_.chunks >= kChunksInBundle ||
                    load_.stripes >= kStripesInBundle;
  if (full) Close();
  return absl::OkStatus();
}

// A bundle keeps about three nodes busy. A step that uses the reserves takes only one bundle.
bool Rewriter::IsFull() const {
  const size_t takers = std::ranges::count_if(nodes_.all(), TakesShards);
  return closed_ >= (use_reserve_ ? 1 : std::clamp<size_t>(takers / 3, 1, 8));
}

void Rewriter::Close() {
  if (std::exchange(load_, {}).chunks > 0) ++closed_;
  for (auto& [kind, bundle] : std::exchange(bundles_, {})) Plan(std::move(bundle));
}

void Rewriter::Plan(Bundle bundle) {
  if (bundle.chunks.empty()) return;
  auto plans = context_.planner.Repack(
      PoolOf(nodes_.all(), PoolId{bundle.request.sources(0).pool()}), bundle.stored_chunks);
  job_.Note(Message(plans.status()));
  if (!plans.ok()) return;
  for (auto& plan : *plans) plan.set_scope(bundle.request.sources(0).scope());
  uint64_t footprint = 0;
  std::vector<pb::Stripe> outlines;
  for (const auto& plan : *plans)
    footprint += FootprintOf(outlines.emplace_back(Outline(plan, bundle.stored_chunks.lengths)));
  if (bundle.only_to_save && footprint + footprint / 50 >= bundle.footprint) return;
  for (const pb::Stripe& outline : outlines) {
    for (const pb::Shard& shard : outline.shards())
      nodes_.Charge(NodeId{shard.node()}, shard.length());
  }
  const NodeId worker{plans->at(0).parity_nodes(0)};
  *bundle.request.mutable_plans() = *std::move(plans);
  bundle.request.set_use_reserve(use_reserve_);
  orders_.push_back({.node = worker, .request = std::move(bundle.request)});
  chunks_of_order_.push_back(std::move(bundle.chunks));
}

absl::StatusOr<uint64_t> Rewriter::Commit(const Rewriting& order, std::span<const ChunkId> chunks) {
  if (std::cmp_not_equal(order.response.locations_size(), chunks.size())) {
    return absl::InternalError("a node has not said where it stored every chunk");
  }
  uint64_t moved = 0;
  uint64_t bytes = 0;
  RETURN_IF_ERROR(job_.metadata().Commit([&](Transaction& transaction) {
    ChunkTable table(transaction);
    for (const pb::Stripe& stripe : order.response.stripes())
      RETURN_IF_ERROR(table.AddStripe(stripe));
    for (int position = 0; position < order.response.locations_size(); ++position) {
      const pb::ChunkLocation& to = order.response.locations(position);
      if (to.stripe() == 0) continue;
      const StripeId from{order.request.chunks(position).stripe()};
      ASSIGN_OR_RETURN(const bool has_moved, table.Move(chunks[position], from, to));
      if (has_moved) ++moved;
      bytes += to.stored_length();
    }
    return table.Flush();
  }));
  pb::JobProgress& progress = job_.progress();
  CountChangesOfNode(order.request, order.response, progress);
  progress.set_read_bytes(progress.read_bytes() + bytes);
  progress.set_done_bytes(progress.done_bytes() + bytes);
  progress.set_rewritten_bytes(progress.rewritten_bytes() + bytes);

  std::vector<StripeId> sources;
  for (const pb::Stripe& source : order.request.sources()) sources.push_back(StripeId{source.id()});
  RETURN_IF_ERROR(DropDeadStripes(job_, context_.pins, context_.dirty_groups, sources).status());
  for (const pb::Stripe& stripe : order.response.stripes()) {
    progress.set_freed_bytes(SaturatingMinus(progress.freed_bytes(), ShardBytes(stripe)));
  }
  return moved;
}

absl::StatusOr<uint64_t> Rewriter::Run() {
  Close();
  for (const Rewriting& order : orders_) {
    for (const auto& plan : order.request.plans()) context_.dirty_groups.Add(StripeId{plan.id()});
  }
  RETURN_IF_ERROR(job_.dispatcher().Run(orders_));
  uint64_t moved = 0;
  for (size_t i = 0; i < orders_.size(); ++i) {
    const Rewriting& order = orders_[i];
    if (!order.status.ok()) job_.ExcludeNode(order.node, Message(order.status));
    job_.Note(order.response.read_error());
    context_.suspects.Report(order.response.suspect_stripes());
    for (const auto& [node, error] : order.response.write_errors())
      job_.ExcludeNode(NodeId{node}, error);
    if (!order.status.ok() || order.response.stripes().empty()) continue;
    ASSIGN_OR_RETURN(const uint64_t chunks, Commit(order, chunks_of_order_[i]));
    moved += chunks;
  }
  return moved;
}

}  // namespace evenfs::server
