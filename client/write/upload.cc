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

constexpr uint64_t kPackTaskBytes = kMiB;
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
      workers_(workers),
      known_(known),
      deadline_(deadline),
      hints_(FindHints(chunked, known)) {
  for (const ChunkedBatch::Chunk& chunk : chunked.chunks)
    chunks_.push_back({.pool = chunked.KeyOf(chunk).second});
  for (const FileHint& each : hints_) {
    for (const uint32_t position : each.positions) chunks_[position].state = State::kHinted;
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
  for (int i = 0; i < found.nodes_size(); ++i) {
    Chunk& chunk = chunks_[asked[i]];
    chunk.state = found.nodes(i) == 0 ? State::kMissing : State::kInVolume;
    chunk.node = NodeId{found.nodes(i)};
    chunk.location.set_stored_length(found.stored_lengths(i));
  }
  for (const uint32_t position : found.awaited()) {
    if (position < asked.size()) chunks_[asked[position]].state = State::kAwaited;
  }
  if (found.has_ailing_pool()) ailing_pool_ = PoolId{found.ailing_pool()};
  return absl::OkStatus();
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
      chunk = {.state = State::kMissing, .pool = chunk.pool};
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

absl::StatusOr<Upload::Packed> Upload::Pack() const {
  const std::vector<uint32_t> wanted = MissingPositions();
  Packed packed;
  for (const uint32_t position : wanted) packed.try_emplace(position);
  const uint32_t level = server_.volume().options().zstd_level();
  TaskGroup tasks(workers_);
  for (size_t begin = 0, end = 0; begin < wanted.size(); begin = end) {
    for (uint64_t bytes = 0; end < wanted.size() && bytes < kPackTaskBytes; ++end) {
      bytes += chunked_.chunks[wanted[end]].length;
    }
    tasks.Run([&, positions = std::span(wanted).subspan(begin, end - begin)] {
      if (deadline_.Cancelled()) return absl::CancelledError("interrupted");
      std::string content;
      for (const uint32_t position : positions) {
        RETURN_IF_ERROR(chunked_.Read(chunked_.chunks[position], content));
        PackedChunk& chunk = packed.at(position) = PackChunk(content, level);
        if (const ChunkCipher* cipher = server_.cipher())
          chunk = cipher->Encrypt(chunked_.chunks[position].fingerprint, std::move(chunk));
      }
      return absl::OkStatus();
    });
  }
  RETURN_IF_ERROR(tasks.Wait());
  return packed;
}

pb::PlaceChunksRequest Upload::MakePlacement(const std::vector<uint32_t>& wanted,
                                             const Packed& packed) const {
  pb::PlaceChunksRequest request;
  *request.mutable_session() = session_;
  request.set_batch(chunked_.batch->number);
  SetBinding(chunks_[wanted[0]].pool, request);
  if (ailing_pool_) request.set_preferred_pool(Raw(*ailing_pool_));
  const pb::Placement policy = server_.volume().options().placement();
  std::vector<std::optional<uint32_t>> index_of(chunks_.size());
  for (const uint32_t position : wanted) {
    if (policy == pb::PLACEMENT_HASH) request.add_arcs(chunked_.chunks[position].fingerprint.arc());
    index_of[position] = request.stored_lengths_size();
    request.add_stored_lengths(packed.at(position).location.stored_length());
  }
  absl::flat_hash_map<InodeId, InodeId> directory_of;
  for (const auto& [key, delta] : chunked_.batch->changes.entries())
    directory_of[delta.after] = key.first;
  PlacementRequest described(policy, request);
  for (const ChunkedBatch::File& file : chunked_.files) {
    const Inode& inode = file.delta->inode;
    described.BeginFile(inode.id, Raw(directory_of[inode.id]), inode.size);
    for (const ChunkedBatch::Run& run : file.runs) {
      uint64_t offset = run.offset;
      for (const auto [position, chunk_offset, length] : run.slices) {
        const Chunk& chunk = chunks_[position];
        if (index_of[position]) {
          described.AddNew(offset, *index_of[position]);
        } else if (chunk.node != NodeId{}) {
          described.AddOld(offset, position, chunk.node, chunk.location.stored_length());
        }
        offset += length;
      }
    }
  }
  described.Finish();
  return request;
}

absl::Status Upload::Spill(std::span<const uint32_t> positions, const Packed& packed) {
  for (const uint32_t position : positions) {
    if (const PoolBinding full = std::exchange(chunks_[position].pool, std::nullopt))
      spilled_bytes_[*full] += packed.at(position).location.stored_length();
  }
  return Find(positions);
}

bool Upload::is_slow() const {
  return server_.nodes().uplink().BytesIn(kPortionTime) < kMaxPortionBytes;
}

std::vector<uint32_t> Upload::NextPortion(const Packed& packed) const {
  std::vector<uint32_t> portion;
  const uint64_t limit =
      is_slow() ? std::max(server_.nodes().uplink().BytesIn(kPortionTime), kMinPortionBytes)
                : UINT64_MAX;
  uint64_t bytes = 0;
  for (const uint32_t position : MissingPositions()) {
    if (bytes >= limit) break;
    if (!portion.empty() && chunks_[position].pool != chunks_[portion[0]].pool) continue;
    portion.push_back(position);
    bytes += packed.at(position).location.stored_length();
  }
  return portion;
}

absl::Status Upload::Store(const std::function<absl::Status()>& proceed) {
  absl::StatusOr<Packed> packed = Pack();
  met_damage_ = IsDamage(packed.status());
  RETURN_IF_ERROR(packed.status());
  absl::flat_hash_map<NodeId, absl::Status> failed;
  // The loop ends because each round stores some chunks, unbinds some from a full pool, or excludes
  // another node.
  for (auto wanted = NextPortion(*packed); !wanted.empty(); wanted = NextPortion(*packed)) {
    pb::PlaceChunksRequest request = MakePlacement(wanted, *packed);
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
    if (plan->pool_full() && request.has_pool()) {
      RETURN_IF_ERROR(Spill(wanted, *packed));
      continue;
    }
    RETURN_IF_ERROR(ValidatePlan(*plan, wanted.size()));
    RETURN_IF_ERROR(WritePlan(*plan, wanted, *packed, failed, proceed));
  }
  return absl::OkStatus();
}

// Writes the plan's stripes in groups. If a node fails or the link turns out to be slow, it returns
// OK early, and the caller asks for a new plan for the remaining chunks.
absl::Status Upload::WritePlan(const pb::PlaceChunksResponse& plan,
                               const std::vector<uint32_t>& wanted, Packed& packed,
                               absl::flat_hash_map<NodeId, absl::Status>& failed,
                               const std::function<absl::Status()>& proceed) {
  const size_t failed_before = failed.size();
  const bool was_slow = is_slow();
  std::vector<const StripePlan*> group;
  uint64_t bytes = 0;
  for (const StripePlan& stripe : plan.stripes()) {
    group.push_back(&stripe);
    for (const auto& shard : stripe.data()) {
      for (const uint32_t index : shard.chunks()) bytes += packed.at(wanted[index]).bytes.size();
    }
    if (bytes < kGroupBytes && &stripe != &*plan.stripes().rbegin()) continue;
    RETURN_IF_ERROR(WriteGroup(std::exchange(group, {}), wanted, packed, failed));
    if (failed.size() > failed_before) break;
    RETURN_IF_ERROR(proceed());
    if (is_slow() && !was_slow) break;
    bytes = 0;
  }
  return absl::OkStatus();
}

absl::Status Upload::WriteGroup(std::span<const StripePlan* const> plans,
                                const std::vector<uint32_t>& wanted, Packed& packed,
                                absl::flat_hash_map<NodeId, absl::Status>& failed) {
  std::vector<EncodedStripe> encoded;
  const auto chunk_at = [&](uint32_t index) { return &packed.at(wanted[index]); };
  for (const StripePlan* plan : plans) encoded.push_back(AssembleStripe(*plan, chunk_at));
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
      for (const uint32_t index : shard.chunks()) {
        server_.NoteStored(packed.at(wanted[index]).location.stored_length());
        chunks_[wanted[index]] = {State::kStored, chunks_[wanted[index]].pool, NodeId{shard.node()},
                                  packed.extract(wanted[index]).mapped().location};
      }
    }
  }
  return absl::OkStatus();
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
    if (chunks_[i].state == State::kStored) *chunk.mutable_location() = chunks_[i].location;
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
