#include "client/write/upload.h"

#include <algorithm>

#include "absl/container/flat_hash_set.h"
#include "client/journal/segment.h"
#include "client/write/batch_changes.h"
#include "common/base/limits.h"
#include "common/base/units.h"
#include "common/chunk/run_length.h"
#include "common/stripe/placement_request.h"

namespace evenfs::client {
namespace {

// How much is encoded and on its way to the nodes at one time.
constexpr uint64_t kGroupBytes = 16 * kMiB;
// A whole stripe is sent again if any shard fails. So over a slow link, one plan covers only as
// much data as can be sent in about this time.
constexpr absl::Duration kPortionTime = absl::Seconds(15);
constexpr uint64_t kMinPortionBytes = kMiB;
constexpr uint64_t kMaxPortionBytes = 32 * kMiB;

// Checks that the plan places each of `count` chunks once.
absl::Status ValidatePlan(const pb::PlaceChunksResponse& response, size_t count) {
  std::vector<uint32_t> placed;
  for (const auto& stripe : response.stripes()) {
    for (const auto& shard : stripe.data()) {
      placed.insert(placed.end(), shard.chunks().begin(), shard.chunks().end());
    }
  }
  std::ranges::sort(placed);
  if (placed.size() == count && std::ranges::adjacent_find(placed) == placed.end() &&
      placed.back() < count) {
    return absl::OkStatus();
  }
  return absl::InternalError("the server's plan does not place each chunk once");
}

}  // namespace

Upload::Upload(const ChunkedBatch& chunked, ServerLink& server, const pb::Session& session,
               ThreadPool& workers, KnownChunks& known, const Deadline& deadline)
    : chunked_(chunked),
      server_(server),
      session_(session),
      known_(known),
      deadline_(deadline),
      packer_(chunked, server, session, workers, deadline),
      hints_(FindHints(chunked, known)) {
  for (const ChunkedBatch::Chunk& chunk : chunked.chunks)
    chunks_.push_back({.pool = chunked.KeyOf(chunk).second});
  for (const FileHint& each : hints_) {
    for (const uint32_t position : each.positions) {
      chunks_[position].state = State::kHinted;
      chunks_[position].id = known.Find(chunked.chunks[position].fingerprint).value_or(ChunkId{});
    }
  }
}

pb::FindChunksRequest Upload::BeginFinding() const {
  pb::FindChunksRequest request;
  *request.mutable_session() = session_;
  request.set_batch(chunked_.batch->number);
  return request;
}

absl::Status Upload::CheckHints() {
  if (hints_.empty()) return absl::OkStatus();
  pb::FindChunksRequest request = BeginFinding();
  for (const FileHint& each : hints_) *request.add_hints() = each.hint;
  ASSIGN_OR_RETURN(const auto found, server_.CallInBulk(request, deadline_.Renewed()));
  for (const uint32_t refused : found.refused_hints()) {
    if (refused >= hints_.size()) continue;
    for (const uint32_t position : std::exchange(hints_[refused].positions, {}))
      chunks_[position].state = State::kInVolume;
  }
  std::erase_if(hints_, [](const FileHint& each) { return each.positions.empty(); });
  return absl::OkStatus();
}

absl::Status Upload::FindMissing(const std::function<bool(const ChunkedBatch::ChunkKey&)>& coming) {
  RETURN_IF_ERROR(CheckHints());
  std::map<PoolBinding, std::vector<uint32_t>> asked;
  for (uint32_t i = 0; i < chunks_.size(); ++i) {
    const Chunk& chunk = chunks_[i];
    if (chunk.state != State::kStored && chunk.state != State::kHinted &&
        !coming(chunked_.KeyOf(chunked_.chunks[i])))
      asked[chunk.pool].push_back(i);
  }
  for (const auto& [pool, positions] : asked) RETURN_IF_ERROR(Find(positions));
  return absl::OkStatus();
}

absl::Status Upload::Find(std::span<const uint32_t> asked) {
  pb::FindChunksRequest request = BeginFinding();
  SetBinding(chunks_[asked[0]].pool, request);
  for (const uint32_t position : asked)
    request.mutable_fingerprints()->append(chunked_.chunks[position].fingerprint.bytes());
  ASSIGN_OR_RETURN(const auto found, server_.CallInBulk(request, deadline_.Renewed()));
  if (std::cmp_not_equal(found.nodes_size(), asked.size()) ||
      found.stored_lengths_size() != found.nodes_size()) {
    return absl::InternalError("the server did not answer for every fingerprint");
  }
  ASSIGN_OR_RETURN(const std::vector<ChunkId> ids, DecodeIdRuns(found.chunk_ids(), asked.size()));
  const Form allowed = found.takes_deltas()   ? Form::kDelta
                       : found.takes_frames() ? Form::kInFrame
                                              : Form::kLone;
  auto id = ids.begin();
  for (int i = 0; i < found.nodes_size(); ++i) {
    Chunk& chunk = chunks_[asked[i]];
    chunk.state = found.nodes(i) == 0 ? State::kMissing : State::kInVolume;
    chunk.form = std::min(chunk.form, allowed);
    chunk.node = NodeId{found.nodes(i)};
    chunk.read_bytes = found.stored_lengths(i);
    chunk.id = found.nodes(i) != 0 && id != ids.end() ? *id++ : ChunkId{};
  }
  for (const uint32_t position : found.unreadable()) {
    if (position >= asked.size()) continue;
    Chunk& chunk = chunks_[asked[position]];
    chunk.form = std::min(chunk.form, CautiousForm());
  }
  for (const uint32_t position : found.awaited()) {
    if (position < asked.size()) chunks_[asked[position]].state = State::kAwaited;
  }
  if (found.has_ailing_pool()) ailing_pool_ = PoolId{found.ailing_pool()};
  return absl::OkStatus();
}

Upload::Form Upload::CautiousForm() const {
  return server_.cipher() == nullptr ? Form::kInFrame : Form::kLone;
}

bool Upload::awaits_others() const {
  return std::ranges::count(chunks_, State::kAwaited, &Chunk::state) > 0;
}

void Upload::DropRefusedStripes(const pb::CommitResponse& refusal) {
  const absl::flat_hash_set<uint64_t> dropped(refusal.refused_stripes().begin(),
                                              refusal.refused_stripes().end());
  std::erase_if(stripes_, [&](const pb::Stripe& stripe) { return dropped.contains(stripe.id()); });
  for (Chunk& chunk : chunks_) {
    if (chunk.state == State::kStored && dropped.contains(chunk.location.stripe())) {
      chunk = {State::kMissing, chunk.pool,
               refusal.refused_forms() ? std::min(chunk.form, CautiousForm()) : chunk.form};
    }
  }
}

std::vector<uint32_t> Upload::MissingPositions() const {
  std::vector<uint32_t> positions;
  for (uint32_t i = 0; i < chunks_.size(); ++i) {
    if (chunks_[i].state == State::kMissing) positions.push_back(i);
  }
  return positions;
}

std::vector<ChunkedBatch::ChunkKey> Upload::missing() const {
  std::vector<ChunkedBatch::ChunkKey> names;
  for (const uint32_t i : MissingPositions()) names.push_back(chunked_.KeyOf(chunked_.chunks[i]));
  return names;
}

std::vector<BatchPacker::NewChunk> Upload::ListNewChunks() const {
  std::vector<BatchPacker::NewChunk> missing;
  ChunkId anchor{};
  for (uint32_t position = 0; position < chunks_.size(); ++position) {
    const Chunk& chunk = chunks_[position];
    if (chunk.state == State::kMissing) {
      missing.push_back({position, chunk.pool, chunk.form, std::exchange(anchor, {})});
    } else if (chunk.id != ChunkId{}) {
      anchor = chunk.id;
    }
  }
  return missing;
}

pb::PlaceChunksRequest Upload::MakePlacement(const Portion& portion) const {
  pb::PlaceChunksRequest request;
  *request.mutable_session() = session_;
  request.set_batch(chunked_.batch->number);
  SetBinding(portion[0]->pool, request);
  const pb::Placement policy = server_.volume().options().placement();
  std::vector<std::optional<uint32_t>> index_of(chunks_.size());
  for (const Frame* frame : portion) {
    if (policy == pb::PLACEMENT_HASH)
      request.add_arcs(chunked_.chunks[frame->members[0].number].fingerprint.arc());
    if (frame->base != nullptr) request.set_pool_of_bases(frame->base->stripe->pool());
    for (const auto [position, length] : frame->members)
      index_of[position] = request.stored_lengths_size();
    request.add_stored_lengths(frame->packed.location.stored_length());
  }
  if (ailing_pool_) request.set_preferred_pool(Raw(*ailing_pool_));
  absl::flat_hash_map<InodeId, InodeId> directory_of;
  for (const auto& [key, delta] : chunked_.batch->changes.entries())
    directory_of[delta.after] = key.first;
  PlacementRequest described(policy, request);
  FrameList bases;
  for (const ChunkedBatch::File& file : chunked_.files) {
    const Inode& inode = file.delta->inode;
    described.BeginFile(inode.id, Raw(directory_of[inode.id]), inode.size);
    for (const ChunkedBatch::Run& run : file.runs) {
      uint64_t offset = run.offset;
      for (const auto [position, chunk_offset, length] : run.slices) {
        const Chunk& chunk = chunks_[position];
        if (const std::optional<uint32_t> index = index_of[position]) {
          described.AddNew(offset, *index);
          if (const StoredChunk* base = portion[*index]->base.get()) {
            described.AddOld(offset, chunks_.size() + bases.Add(*base).own, NodeOf(*base),
                             base->location.stored_length());
          }
        } else if (chunk.node != NodeId{}) {
          described.AddOld(offset, position, chunk.node, chunk.read_bytes);
        }
        offset += length;
      }
    }
  }
  described.Finish();
  return request;
}

absl::Status Upload::Spill(const Portion& portion) {
  std::vector<uint32_t> positions;
  for (const Frame* frame : portion) {
    if (frame->pool) spilled_bytes_[*frame->pool] += frame->packed.location.stored_length();
    for (const auto [position, length] : frame->members) {
      chunks_[position].pool.reset();
      positions.push_back(position);
    }
  }
  return Find(positions);
}

bool Upload::DropDeltasOutside(PoolId pool, const Portion& portion) {
  bool dropped = false;
  for (const Frame* frame : portion) {
    if (frame->base == nullptr || frame->base->stripe->pool() == Raw(pool)) continue;
    chunks_[frame->members[0].number].form = Form::kInFrame;
    dropped = true;
  }
  return dropped;
}

bool Upload::is_slow() const {
  return server_.nodes().uplink().BytesIn(kPortionTime) < kMaxPortionBytes;
}

Upload::Portion Upload::NextPortion(std::vector<Frame>& frames) const {
  Portion portion;
  const uint64_t limit =
      is_slow() ? std::max(server_.nodes().uplink().BytesIn(kPortionTime), kMinPortionBytes)
                : UINT64_MAX;
  uint64_t bytes = 0;
  for (Frame& frame : frames) {
    if (bytes >= limit) break;
    if (chunks_[frame.members[0].number].state != State::kMissing ||
        (!portion.empty() && frame.pool != portion[0]->pool))
      continue;
    portion.push_back(&frame);
    bytes += frame.packed.location.stored_length();
  }
  return portion;
}

// Both this loop and the next end, because each round stores some chunks, unbinds some from a full
// pool, rules out some deltas, or excludes another node.
absl::Status Upload::Store(const std::function<absl::Status()>& proceed) {
  met_damage_ = false;
  Failures failed;
  for (auto missing = ListNewChunks(); !missing.empty(); missing = ListNewChunks()) {
    absl::StatusOr<std::vector<Frame>> frames = packer_.Pack(missing);
    met_damage_ = IsDamage(frames.status());
    RETURN_IF_ERROR(frames.status());
    RETURN_IF_ERROR(StoreFrames(*frames, failed, proceed));
  }
  return absl::OkStatus();
}

absl::Status Upload::StoreFrames(std::vector<Frame>& frames, Failures& failed,
                                 const std::function<absl::Status()>& proceed) {
  for (Portion portion = NextPortion(frames); !portion.empty(); portion = NextPortion(frames)) {
    pb::PlaceChunksRequest request = MakePlacement(portion);
    for (const pb::Stripe& stripe : stripes_) request.add_stored_stripes(stripe.id());
    for (const auto& [node, status] : failed) request.add_avoid_nodes(Raw(node));
    const auto plan = server_.CallInBulk(request, deadline_.Renewed());
    if (!plan.ok()) {
      // A node's InvalidArgument must not be passed on, or the pipeline would take it for a
      // rejection of the batch.
      if (failed.empty()) return plan.status();
      const absl::Status& first = failed.begin()->second;
      return Error(absl::IsInvalidArgument(first) ? Code::kInternal : first.code(), "{}: {}",
                   Message(plan.status()), Message(first));
    }
    if (plan->pool_full() && request.has_pool()) return Spill(portion);
    RETURN_IF_ERROR(ValidatePlan(*plan, portion.size()));
    if (DropDeltasOutside(PoolId{plan->stripes(0).pool()}, portion)) break;
    RETURN_IF_ERROR(WritePlan(*plan, portion, failed, proceed));
  }
  return absl::OkStatus();
}

// Writes the plan's stripes in groups. If a node fails or the link turns out to be slow, it returns
// OK early, and the caller asks for a new plan for the remaining frames.
absl::Status Upload::WritePlan(const pb::PlaceChunksResponse& plan, const Portion& portion,
                               Failures& failed, const std::function<absl::Status()>& proceed) {
  const size_t failed_before = failed.size();
  const bool was_slow = is_slow();
  std::vector<const StripePlan*> group;
  uint64_t bytes = 0;
  for (const StripePlan& stripe : plan.stripes()) {
    group.push_back(&stripe);
    for (const auto& shard : stripe.data()) {
      for (const uint32_t index : shard.chunks()) bytes += portion[index]->packed.bytes.size();
    }
    if (bytes < kGroupBytes && &stripe != &*plan.stripes().rbegin()) continue;
    RETURN_IF_ERROR(WriteGroup(std::exchange(group, {}), portion, failed));
    if (failed.size() > failed_before) break;
    RETURN_IF_ERROR(proceed());
    if (is_slow() && !was_slow) break;
    bytes = 0;
  }
  return absl::OkStatus();
}

absl::Status Upload::WriteGroup(std::span<const StripePlan* const> plans, const Portion& portion,
                                Failures& failed) {
  std::vector<EncodedStripe> encoded;
  const auto frame_at = [&](uint32_t index) { return &portion[index]->packed; };
  for (const StripePlan* plan : plans) encoded.push_back(AssembleStripe(*plan, frame_at));
  absl::flat_hash_set<StripeId> lost;
  for (const WriteFailure& failure :
       WriteStripes(server_.nodes(), encoded, [&] { return deadline_.Cancelled(); })) {
    if (absl::IsCancelled(failure.status)) return failure.status;
    lost.insert(failure.stripe);
    failed.try_emplace(failure.node, failure.status);
  }
  for (size_t i = 0; i < plans.size(); ++i) {
    if (lost.contains(StripeId{plans[i]->id()})) continue;
    stripes_.push_back(encoded[i].stripe);
    for (const auto& shard : plans[i]->data()) {
      for (const uint32_t index : shard.chunks()) NoteStored(*portion[index], NodeId{shard.node()});
    }
  }
  return absl::OkStatus();
}

void Upload::NoteStored(Frame& frame, NodeId node) {
  server_.NoteStored(frame.packed.location.stored_length());
  std::vector<pb::ChunkLocation> locations = frame.Locations();
  for (size_t i = 0; i < locations.size(); ++i) {
    Chunk& chunk = chunks_[frame.members[i].number];
    chunk.state = State::kStored;
    chunk.node = node;
    chunk.read_bytes = StoredShare(locations[i]);
    chunk.location = std::move(locations[i]);
  }
  std::string().swap(frame.packed.bytes);
}

pb::CommitRequest Upload::MakeCommit() const {
  pb::CommitRequest request;
  *request.mutable_session() = session_;
  request.set_batch(chunked_.batch->number);
  request.mutable_stripes()->Add(stripes_.begin(), stripes_.end());
  request.mutable_origin()->set_author(chunked_.batch->header.author());
  request.mutable_origin()->set_bytes(chunked_.batch->bytes);
  request.mutable_origin()->set_digest(chunked_.batch->digest);
  request.mutable_origin()->set_salt(chunked_.batch->header.salt());
  for (const auto& [pool, bytes] : spilled_bytes_) {
    if (request.spilled_bytes_size() < kMaxBatchSpilledPools)
      (*request.mutable_spilled_bytes())[Raw(pool)] = bytes;
  }
  std::vector<uint32_t> index_of(chunks_.size());
  uint32_t count = 0;
  for (size_t i = 0; i < chunks_.size(); ++i) {
    if (chunks_[i].state == State::kHinted) continue;
    index_of[i] = count++;
    pb::CommitRequest::Chunk& chunk = *request.add_chunks();
    chunk.mutable_fingerprint()->assign(chunked_.chunks[i].fingerprint.bytes());
    SetBinding(chunks_[i].pool, chunk);
    if (chunks_[i].state == State::kStored) {
      *chunk.mutable_location() = chunks_[i].location;
      if (!IsDelta(chunk.location()))
        chunk.set_sketch(Raw(packer_.sketch(static_cast<uint32_t>(i))));
    }
    if (IsWorthRemembering(chunked_, chunked_.chunks[i])) request.set_wants_ids(!known_.is_off());
  }
  for (const FileHint& each : hints_) {
    *request.add_hints() = each.hint;
    for (const uint32_t position : each.positions) index_of[position] = count++;
  }
  DescribeChanges(chunked_, index_of, request);
  return request;
}

absl::Status Upload::Learn(const pb::CommitResponse& response) {
  ASSIGN_OR_RETURN(const std::vector<ChunkId> ids,
                   DecodeIdRuns(response.chunk_ids(), chunks_.size()));
  auto id = ids.begin();
  for (size_t i = 0; i < chunks_.size() && id != ids.end(); ++i) {
    if (chunks_[i].state == State::kHinted) continue;
    if (IsWorthRemembering(chunked_, chunked_.chunks[i]))
      known_.Add(chunked_.chunks[i].fingerprint, *id);
    ++id;
  }
  return absl::OkStatus();
}

}  // namespace evenfs::client
