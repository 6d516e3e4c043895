#pragma once

#include "absl/container/flat_hash_set.h"
#include "proto/node.pb.h"
#include "server/chunks/place/planner.h"
#include "server/maintenance/relocate/pieces.h"

namespace evenfs::server {

// The pieces of some stripes that one order rewrites. It turns them into the order, and the order's
// result back into the new locations of chunks.
class Bundle {
 public:
  struct Move {
    ChunkId chunk{};
    pb::ChunkLocation from;
    pb::ChunkLocation to;
    bool has_unlisted = false;  // As in Piece.
  };

  absl::Status Add(const Reader& reader, const pb::Stripe& source, std::vector<Piece> pieces);

  bool empty() const { return copies_.empty() && repacks_.empty(); }
  bool has_repacks() const { return !repacks_.empty(); }
  const pb::RewriteChunksRequest& request() const { return request_; }
  // Returns the order, without its plans. Afterwards only Moves may be called.
  pb::RewriteChunksRequest TakeRequest() { return std::move(request_); }
  // What is to be placed, by the indexes that the plans use.
  Planner::StoredChunks ListFrames() const;

  // Leaves out the chunks that were not stored.
  absl::StatusOr<std::vector<Move>> Moves(const pb::RewriteChunksResponse& response) const;

 private:
  struct Placed {
    Piece piece;
    NodeId home{};
  };

  absl::Status AddRepack(const Reader& reader, const Piece& piece);

  pb::RewriteChunksRequest request_;
  std::vector<Placed> copies_;
  std::vector<Placed> repacks_;
  absl::flat_hash_set<uint64_t> base_stripes_;
};

}  // namespace evenfs::server
