#include "server/maintenance/relocate/rewriter.h"

#include <random>

#include "common/chunk/framer.h"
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
// A key holder may be further from the nodes than they are from each other.
constexpr uint64_t kKeyHolderBundleBytes = 16 * kMiB;
// Repacking is slower than copying, so the content that a bundle repacks is bounded too.
constexpr uint64_t kRepackedBytesForEachStored = 8;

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
                        const pb::RewriteChunksResponse& response,
                        std::span<const Bundle::Move> moves, pb::JobProgress& progress) {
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
  for (const Bundle::Move& move : moves) {
    if (node_of(move.to) == node_of(move.from)) continue;
    progress.set_moved_chunks(progress.moved_chunks() + 1);
    progress.set_moved_chunk_bytes(progress.moved_chunk_bytes() + StoredShare(move.to));
  }
}

// Returns what the piece counts towards the size of a bundle.
uint64_t WeightOf(const Piece& piece) {
  if (!piece.is_repack) return piece.stored_bytes;
  uint64_t content = 0;
  for (const ChunkInStripe& chunk : piece.chunks) content += chunk.record.location.length();
  return std::max<uint64_t>(piece.stored_bytes, content / kRepackedBytesForEachStored);
}

// Draws the node that is to carry out an order, from those of the first new stripe that have the
// fewest `earlier` orders. A node is likelier the more of the frames it holds, because it reads
// those from its own disk. Each has some chance, so that a node that cannot reach its peers does
// not fail the same work for ever.
NodeId ChooseWorker(const pb::RewriteChunksRequest& request,
                    std::span<const Order<pb::RewriteChunksRequest>> earlier) {
  absl::flat_hash_map<uint64_t, const pb::Stripe*> sources;
  for (const pb::Stripe& source : request.sources()) sources[source.id()] = &source;
  absl::flat_hash_map<NodeId, double> held;
  double total = 1;
  for (const pb::ChunkLocation& frame : request.chunks()) {
    const pb::Shard& shard = sources.at(frame.stripe())->shards(static_cast<int>(frame.shard()));
    held[NodeId{shard.node()}] += frame.stored_length();
    total += frame.stored_length();
  }
  std::vector<NodeId> candidates;
  for (const uint32_t node : request.plans(0).parity_nodes()) candidates.push_back(NodeId{node});
  for (const auto& shard : request.plans(0).data()) candidates.push_back(NodeId{shard.node()});
  const auto orders_of = [&](NodeId node) {
    return std::ranges::count(earlier, node, &Order<pb::RewriteChunksRequest>::node);
  };
  const auto fewest = orders_of(std::ranges::min(candidates, {}, orders_of));
  std::erase_if(candidates, [&](NodeId node) { return orders_of(node) > fewest; });

  const double least_weight = total / 4 / static_cast<double>(candidates.size());
  std::vector<double> weights;
  weights.reserve(candidates.size());
  for (const NodeId node : candidates) weights.push_back(least_weight + held[node]);
  std::mt19937_64 random(RandomNumber());
  return candidates[std::discrete_distribution<size_t>(weights.begin(), weights.end())(random)];
}

}  // namespace

Rewriter::Rewriter(Job& job, const RelocationContext& context, const RepackRules& rules,
                   NodeMap& nodes, bool use_reserve)
    : job_(job),
      context_(context),
      rules_(rules),
      nodes_(nodes),
      use_reserve_(use_reserve),
      uses_key_holder_(job.metadata().volume().encrypted() && rules.uses_key &&
                       context.HasKeyHolderFor(job)) {}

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
  const pb::Volume& volume = job_.metadata().volume();
  ASSIGN_OR_RETURN(auto chunks, ChunksOf(reader, StripeId{record.stripe().id()}));
  std::vector<Piece> pieces = SplitIntoPieces(
      std::move(chunks), {.rules = rules_,
                          .can_repack = !volume.encrypted() || uses_key_holder_,
                          .frame_bytes = FrameBytesFor(volume.options()),
                          .is_live = [&](const ChunkInStripe& chunk) {
                            return chunk.uses.any() || context_.pins.IsPinned(chunk.id);
                          }});
  if (rules_.required && std::ranges::any_of(pieces, &Piece::lacks_repacking)) {
    if (!job_.excludes_key_holders())
      job_.Note("some frames can be repacked only with the volume's key; give --key-file");
    return absl::OkStatus();
  }
  Load added{.stripes = 1};
  for (const Piece& piece : pieces) {
    added.bytes += piece.stored_bytes;
    added.weight += WeightOf(piece);
    added.chunks += piece.chunks.size();
  }
  const PoolId pool{record.stripe().pool()};
  if (load_.bytes + added.bytes > Room(pool)) Close();
  if (added.bytes > Room(pool)) {
    job_.Note("the nodes that are up have no room to rewrite a stripe");
    return absl::OkStatus();
  }
  OpenBundle& open = bundles_[{Scope{record.stripe().scope()}, pool}];
  RETURN_IF_ERROR(open.bundle.Add(reader, record.stripe(), std::move(pieces)));
  open.footprint += FootprintOf(record.stripe());
  open.only_to_save &= only_to_save;
  load_ = {load_.bytes + added.bytes, load_.weight + added.weight, load_.chunks + added.chunks,
           load_.stripes + added.stripes};
  const bool full = load_.weight >= (uses_key_holder_ ? kKeyHolderBundleBytes : kBundleBytes) ||
                    load_.chunks >= kChunksInBundle || load_.stripes >= kStripesInBundle;
  if (full) Close();
  return absl::OkStatus();
}

// A bundle keeps about three nodes busy. A step that uses the reserves or a key holder takes only
// one bundle.
bool Rewriter::IsFull() const {
  const size_t takers = std::ranges::count_if(nodes_.all(), TakesShards);
  return closed_ >= (use_reserve_ || uses_key_holder_ ? 1 : std::clamp<size_t>(takers / 3, 1, 8));
}

void Rewriter::Close() {
  if (std::exchange(load_, {}).chunks > 0) ++closed_;
  for (auto& [kind, open] : std::exchange(bundles_, {})) Plan(std::move(open));
}

void Rewriter::Plan(OpenBundle open) {
  Bundle& bundle = open.bundle;
  if (bundle.empty()) return;
  const pb::Stripe& source = bundle.request().sources(0);
  const Planner::StoredChunks frames = bundle.ListFrames();
  auto plans = context_.planner.Repack(PoolOf(nodes_.all(), PoolId{source.pool()}), frames);
  job_.Note(Message(plans.status()));
  if (!plans.ok()) return;
  for (auto& plan : *plans) plan.set_scope(source.scope());
  uint64_t footprint = 0;
  std::vector<pb::Stripe> outlines;
  for (const auto& plan : *plans)
    footprint += FootprintOf(outlines.emplace_back(Outline(plan, frames.lengths)));
  if (open.only_to_save && footprint + footprint / 50 >= open.footprint) return;
  for (const pb::Stripe& outline : outlines) {
    for (const pb::Shard& shard : outline.shards())
      nodes_.Charge(NodeId{shard.node()}, shard.length());
  }
  const bool needs_key = uses_key_holder_ && bundle.has_repacks();
  Work& work = needs_key ? for_key_holder_ : for_nodes_;
  Rewriting order{.request = bundle.TakeRequest()};
  *order.request.mutable_plans() = *std::move(plans);
  order.request.set_use_reserve(use_reserve_);
  order.request.set_zstd_level(job_.metadata().volume().options().zstd_level());
  if (!needs_key) order.node = ChooseWorker(order.request, work.orders);
  order.request.set_worker(Raw(order.node));
  work.orders.push_back(std::move(order));
  work.bundles.push_back(std::move(bundle));
}

absl::StatusOr<uint64_t> Rewriter::Commit(const Rewriting& order, const Bundle& bundle) {
  ASSIGN_OR_RETURN(const std::vector<Bundle::Move> moves, bundle.Moves(order.response));
  uint64_t moved = 0;
  uint64_t bytes = 0;
  RETURN_IF_ERROR(job_.metadata().Commit([&](Transaction& transaction) {
    ChunkTable table(transaction);
    for (const pb::Stripe& stripe : order.response.stripes())
      RETURN_IF_ERROR(table.AddStripe(stripe));
    for (const auto& [chunk, from, to, has_unlisted] : moves) {
      ASSIGN_OR_RETURN(const bool has_moved, table.Move(chunk, StripeId{from.stripe()}, to));
      if (has_moved) ++moved;
      if (has_unlisted) table.MarkIncomplete(StripeId{to.stripe()});
      bytes += StoredShare(to);
    }
    return table.Flush();
  }));
  pb::JobProgress& progress = job_.progress();
  CountChangesOfNode(order.request, order.response, moves, progress);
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

// A node that the holder cannot reach may be well, so the holder is blamed for every failure.
absl::Status Rewriter::RunOnKeyHolder(Rewriting& order) {
  if (job_.excludes_key_holders()) return absl::OkStatus();
  job_.dispatcher().Address(order.request);
  order.status = context_.key_holders.Run(order.request, order.response, job_.dispatcher().poll());
  RETURN_IF_ERROR(job_.dispatcher().Check());
  const pb::RewriteChunksResponse& response = order.response;
  job_.Note(response.read_error());
  if (!order.status.ok()) {
    job_.ExcludeKeyHolders(Message(order.status));
  } else if (!response.write_errors().empty()) {
    job_.ExcludeKeyHolders("the key holder cannot write: " +
                           response.write_errors().begin()->second);
  } else if (response.stripes().empty()) {
    job_.ExcludeKeyHolders("the key holder cannot read: " + response.read_error());
  }
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> Rewriter::Run() {
  Close();
  for (const Work* work : {&for_nodes_, &for_key_holder_}) {
    for (const Rewriting& order : work->orders) {
      for (const auto& plan : order.request.plans()) context_.dirty_groups.Add(StripeId{plan.id()});
    }
  }
  RETURN_IF_ERROR(job_.dispatcher().Run(for_nodes_.orders));
  for (const Rewriting& order : for_nodes_.orders) {
    if (!order.status.ok()) job_.ExcludeNode(order.node, Message(order.status));
    job_.Note(order.response.read_error());
    for (const auto& [node, error] : order.response.write_errors())
      job_.ExcludeNode(NodeId{node}, error);
  }
  for (Rewriting& order : for_key_holder_.orders) RETURN_IF_ERROR(RunOnKeyHolder(order));
  uint64_t moved = 0;
  for (const Work* work : {&for_nodes_, &for_key_holder_}) {
    for (size_t i = 0; i < work->orders.size(); ++i) {
      const Rewriting& order = work->orders[i];
      context_.suspects.Report(order.response.suspect_stripes());
      if (!order.status.ok() || order.response.stripes().empty()) continue;
      ASSIGN_OR_RETURN(const uint64_t chunks, Commit(order, work->bundles[i]));
      moved += chunks;
    }
  }
  return moved;
}

}  // namespace evenfs::server
