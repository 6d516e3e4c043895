#include "server/maintenance/relocate/bundle.h"

#include "common/stripe/stored_chunk.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::Status Bundle::Add(const Reader& reader, const pb::Stripe& source,
                         std::vector<Piece> pieces) {
  *request_.add_sources() = source;
  for (Piece& piece : pieces) {
    for (const ChunkInStripe& chunk : piece.chunks)
      RETURN_IF_ERROR(ValidateLocation(chunk.record.location, source));
    const pb::ChunkLocation& first = piece.chunks[0].record.location;
    const NodeId home{source.shards(static_cast<int>(first.shard())).node()};
    if (piece.is_repack) {
      RETURN_IF_ERROR(AddRepack(reader, piece));
    } else {
      *request_.add_chunks() = FrameOf(first);
    }
    (piece.is_repack ? repacks_ : copies_).push_back({std::move(piece), home});
  }
  return absl::OkStatus();
}

absl::Status Bundle::AddRepack(const Reader& reader, const Piece& piece) {
  pb::RewriteChunksRequest::Repack& repack = *request_.add_repacks();
  for (const auto& [id, record, uses] : piece.chunks) {
    pb::Recipes::Chunk& chunk = *repack.add_chunks();
    chunk.set_id(Raw(id));
    *chunk.mutable_location() = record.location;
    chunk.mutable_fingerprint()->assign(record.fingerprint.bytes());
    if (!IsDelta(record.location)) continue;
    ChunkRecords records(reader);
    ASSIGN_OR_RETURN(const ChunkRecord* base, records.Require(ChunkId{record.location.base()}));
    *chunk.mutable_base() = base->location;
    chunk.mutable_base_fingerprint()->assign(base->fingerprint.bytes());
    if (!base_stripes_.insert(base->location.stripe()).second) continue;
    ASSIGN_OR_RETURN(const auto holder, reader.Require<pb::StripeRecord>(
                                            keys::Stripe(StripeId{base->location.stripe()})));
    *request_.add_base_stripes() = holder.stripe();
  }
  return absl::OkStatus();
}

Planner::StoredChunks Bundle::ListFrames() const {
  Planner::StoredChunks frames;
  for (const auto* list : {&copies_, &repacks_}) {
    for (const auto& [piece, home] : *list) {
      frames.lengths.push_back(piece.stored_bytes);
      frames.homes.push_back(home);
      frames.arcs.push_back(piece.arc());
    }
  }
  return frames;
}

absl::StatusOr<std::vector<Bundle::Move>> Bundle::Moves(
    const pb::RewriteChunksResponse& response) const {
  size_t expected = copies_.size();
  for (const auto& [piece, home] : repacks_) expected += piece.chunks.size();
  if (std::cmp_not_equal(response.locations_size(), expected))
    return absl::InternalError("a node has not said where it stored every chunk");
  std::vector<Move> moves;
  auto stored = response.locations().begin();
  for (const auto& [piece, home] : copies_) {
    const pb::ChunkLocation& frame = *stored++;
    if (frame.stripe() == 0) continue;
    for (const auto& [id, record, uses] : piece.chunks) {
      Move& move =
          moves.emplace_back(Move{id, record.location, record.location, piece.has_unlisted});
      move.to.set_stripe(frame.stripe());
      move.to.set_shard(frame.shard());
      move.to.set_offset(frame.offset());
    }
  }
  for (const auto& [piece, home] : repacks_) {
    for (const auto& [id, record, uses] : piece.chunks) {
      const pb::ChunkLocation& to = *stored++;
      if (to.stripe() != 0) moves.push_back({id, record.location, to});
    }
  }
  return moves;
}

}  // namespace evenfs::server
