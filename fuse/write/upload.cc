#include "fuse/write/upload.h"

#include <algorithm>

#include "absl/container/flat_hash_set.h"
#include "common/base/units.h"
#include "common/stripe/placement_request.h"

namespace evenfs::fuse {
namespace {

constexpr uint64_t kPackTaskBytes = kMiB;
// How much is encoded and on its way to the nodes at one time.
constexpr uint64_t kGroupBytes = 16 * kMiB;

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

void DescribeInode(const InodeDelta& delta, pb::CommitRequest::Inode& inode) {
  for (const Extent& extent : delta.extents.Within({0, delta.inode.size})) {
    if (extent.kind == Extent::Kind::kJournal) continue;
    pb::CommitRequest::Range& range = *inode.add_ranges();
    range.set_offset(extent.range.begin);
    range.set_length(extent.range.size());
    range.set_source(Raw(extent.source));
    range.set_source_offset(extent.position);
  }
  pb::InodeChange& change = *inode.mutable_change();
  delta.inode.CopyTo(*change.mutable_attributes());
  change.set_created(delta.created);
  change.set_deleted(delta.deleted);
  if (delta.base_generation) change.mutable_content()->set_base_generation(*delta.base_generation);
  if (delta.truncate_to) change.mutable_content()->set_truncate_to(*delta.truncate_to);
}

void DescribeData(const CutBatch& cut, const CutBatch::File& file,
                  pb::CommitRequest::Inode& inode) {
  for (const ByteRange zeros : file.zeros) {
    pb::CommitRequest::Range& hole = *inode.add_ranges();
    hole.set_offset(zeros.begin);
    hole.set_length(zeros.size());
  }
  for (const CutBatch::Run& run : file.runs) {
    pb::CommitRequest::Run& described = *inode.add_runs();
    described.set_offset(run.offset);
    const bool whole = std::ranges::all_of(run.slices, [&](const CutBatch::Slice& slice) {
      return slice.length == cut.chunks[slice.chunk].length;
    });
    for (const CutBatch::Slice& slice : run.slices) {
      described.add_chunks(slice.chunk);
      if (whole) continue;
      described.add_chunk_offsets(slice.chunk_offset);
      described.add_lengths(slice.length);
    }
  }
}

}  // namespace

Upload::Upload(const CutBatch& cut, ServerLink& server, const pb::Session& session,
               ThreadPool& workers, const Deadline& deadline)
    : cut_(cut),
      server_(server),
      session_(session),
      workers_(workers),
      deadline_(deadline),
      chunks_(cut.chunks.size()) {}

absl::Status Upload::FindMissing(const std::function<bool(const Fingerprint&)>& coming) {
  pb::FindChunksRequest request;
  *request.mutable_session() = session_;
  request.set_batch(cut_.batch->number);
  std::vector<Chunk*> asked;
  for (size_t i = 0; i < chunks_.size(); ++i) {
    if (chunks_[i].state == State::kStored || coming(cut_.chunks[i].fingerprint)) continue;
    request.mutable_fingerprints()->append(cut_.chunks[i].fingerprint.bytes());
    asked.push_back(&chunks_[i]);
  }
  if (asked.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto found,
                   server_.Call<pb::FindChunksResponse>(request, deadline_.Renewed()));
  if (std::cmp_not_equal(found.nodes_size(), asked.size()) ||
      found.stored_lengths_size() != found.nodes_size()) {
    return absl::InternalError("the server did not answer for every fingerprint");
  }
  for (int i = 0; i < found.nodes_size(); ++i) {
    asked[i]->state = found.nodes(i) == 0 ? State::kMissing : State::kInVolume;
    asked[i]->node = NodeId{found.nodes(i)};
    asked[i]->location.set_stored_length(found.stored_lengths(i));
  }
  for (const uint32_t position : found.awaited()) {
    if (position < asked.size()) asked[position]->state = State::kAwaited;
  }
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
      chunk = {.state = State::kMissing};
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

std::vector<Fingerprint> Upload::missing() const {
  std::vector<Fingerprint> fingerprints;
  for (const uint32_t i : MissingPositions()) fingerprints.push_back(cut_.chunks[i].fingerprint);
  return fingerprints;
}

absl::StatusOr<Upload::Packed> Upload::Pack() const {
  const std::vector<uint32_t> wanted = MissingPositions();
  Packed packed;
  for (const uint32_t position : wanted) packed.try_emplace(position);
  const uint32_t level = server_.volume().options().zstd_level();
  TaskGroup tasks(workers_);
  for (size_t begin = 0, end = 0; begin < wanted.size(); begin = end) {
    for (uint64_t bytes = 0; end < wanted.size() && bytes < kPackTaskBytes; ++end) {
      bytes += cut_.chunks[wanted[end]].length;
    }
    tasks.Run([&, positions = std::span(wanted).subspan(begin, end - begin)] {
      if (deadline_.Cancelled()) return absl::CancelledError("interrupted");
      std::string content;
      for (const uint32_t position : positions) {
        RETURN_IF_ERROR(cut_.Read(cut_.chunks[position], content));
        PackedChunk& chunk = packed.at(position) = PackChunk(content, level);
        if (const ChunkCipher* cipher = server_.cipher())
          chunk = cipher->Seal(cut_.chunks[position].fingerprint, std::move(chunk));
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
  request.set_batch(cut_.batch->number);
  std::vector<uint32_t> index_of(chunks_.size());
  for (const uint32_t position : wanted) {
    index_of[position] = request.stored_lengths_size();
    request.add_stored_lengths(packed.at(position).location.stored_length());
  }
  absl::flat_hash_map<InodeId, InodeId> directory_of;
  for (const auto& [key, delta] : cut_.batch->changes.entries())
    directory_of[delta.after] = key.first;
  PlacementRequest described(server_.volume().options().placement(), request);
  for (const CutBatch::File& file : cut_.files) {
    const Inode& inode = file.delta->inode;
    described.BeginFile(inode.id, Raw(directory_of[inode.id]), inode.size);
    for (const CutBatch::Run& run : file.runs) {
      uint64_t offset = run.offset;
      for (const auto [position, chunk_offset, length] : run.slices) {
        const Chunk& chunk = chunks_[position];
        if (chunk.state == State::kMissing) {
          described.AddNew(offset, index_of[position]);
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

absl::Status Upload::Store() {
  ASSIGN_OR_RETURN(Packed packed, Pack());
  absl::flat_hash_map<NodeId, absl::Status> failed;
  // Each round either stores the rest, or adds a node to those that are avoided.
  for (auto wanted = MissingPositions(); !wanted.empty(); wanted = MissingPositions()) {
    pb::PlaceChunksRequest request = MakePlacement(wanted, packed);
    for (const pb::Stripe& stripe : stripes_) request.add_stored_stripes(stripe.id());
    for (const auto& [node, status] : failed) request.add_avoid_nodes(Raw(node));
    const auto plan = server_.Call<pb::PlaceChunksResponse>(request, deadline_.Renewed());
    if (!plan.ok()) {
      return failed.empty() ? plan.status()
                            : Annotate(failed.begin()->second, Message(plan.status()));
    }
    RETURN_IF_ERROR(ValidatePlan(*plan, wanted.size()));

    const size_t failed_before = failed.size();
    std::vector<const StripePlan*> group;
    uint64_t bytes = 0;
    for (const StripePlan& stripe : plan->stripes()) {
      group.push_back(&stripe);
      for (const auto& shard : stripe.data()) {
        for (const uint32_t index : shard.chunks()) bytes += request.stored_lengths(index);
      }
      if (bytes < kGroupBytes && &stripe != &*plan->stripes().rbegin()) continue;
      RETURN_IF_ERROR(WriteGroup(std::exchange(group, {}), wanted, packed, failed));
      if (failed.size() > failed_before) break;
      bytes = 0;
    }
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
        chunks_[wanted[index]] = {State::kStored, NodeId{shard.node()},
                                  packed.extract(wanted[index]).mapped().location};
      }
    }
  }
  return absl::OkStatus();
}

pb::CommitRequest Upload::MakeCommit() const {
  pb::CommitRequest request;
  *request.mutable_session() = session_;
  request.set_batch(cut_.batch->number);
  request.mutable_stripes()->Add(stripes_.begin(), stripes_.end());
  for (size_t i = 0; i < chunks_.size(); ++i) {
    pb::CommitRequest::Chunk& chunk = *request.add_chunks();
    chunk.mutable_fingerprint()->assign(cut_.chunks[i].fingerprint.bytes());
    if (chunks_[i].state == State::kStored) *chunk.mutable_location() = chunks_[i].location;
  }
  auto file = cut_.files.begin();
  for (const auto& [id, delta] : cut_.batch->changes.inodes()) {
    if (delta.created && delta.deleted) continue;
    pb::CommitRequest::Inode& inode = *request.add_inodes();
    DescribeInode(delta, inode);
    if (file != cut_.files.end() && file->delta == &delta) DescribeData(cut_, *file++, inode);
  }
  for (const auto& [key, delta] : cut_.batch->changes.entries()) {
    if (delta.before == delta.after) continue;
    pb::EntryChange& entry = *request.add_entries();
    entry.set_directory(Raw(key.first));
    entry.set_name(key.second);
    entry.set_old_inode(Raw(delta.before));
    entry.set_new_inode(Raw(delta.after));
  }
  return request;
}

}  // namespace evenfs::fuse
