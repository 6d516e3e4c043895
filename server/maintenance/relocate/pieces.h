#pragma once

#include <functional>
#include <vector>

#include "server/chunks/chunk_records.h"

namespace evenfs::server {

// What a rewrite does with the frames that it meets.
struct RepackRules {
  // On an encrypted volume, only a relocation that sets this asks a key holder to repack. Any other
  // copies a frame that has dead chunks as it is, so that it depends on nothing but the nodes.
  bool uses_key = false;
  // A stripe is left alone unless all its dead bytes can be left behind.
  bool required = false;
  // If set, returns whether a chunk must be stored whole, and in a frame of its own.
  std::function<bool(ChunkId, const ChunkRecord&)> needs_own_frame;
};

// What becomes one frame of a new stripe.
struct Piece {
  // The hash placement policy puts a frame where its first chunk belongs.
  uint32_t arc() const { return chunks[0].record.fingerprint.arc(); }

  std::vector<ChunkInStripe> chunks;
  // The chunks are packed into a new frame. Otherwise they share one, which is copied as it is.
  bool is_repack = false;
  uint32_t stored_bytes = 0;  // An estimate, for a repack.
  // What repacking would have left behind of a frame that is copied, or else 0.
  uint32_t dead_bytes = 0;
  bool lacks_repacking = false;  // The rules would have had it repacked, if that were possible.
  bool has_unlisted = false;     // It has the bytes of chunks that are not among `chunks`.
};

struct PieceOptions {
  const RepackRules& rules;
  bool can_repack = false;
  uint32_t frame_bytes = 0;  // The most content for a new frame.
  std::function<bool(const ChunkInStripe&)> is_live;
};

// Divides the chunks of one stripe into the pieces that a rewrite must store. A frame that is
// copied takes the records of its dead chunks along, so that a purge can still find their bytes.
std::vector<Piece> SplitIntoPieces(std::vector<ChunkInStripe> chunks, const PieceOptions& options);

}  // namespace evenfs::server
