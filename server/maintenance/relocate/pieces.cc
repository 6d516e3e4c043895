#include "server/maintenance/relocate/pieces.h"

#include <algorithm>

#include "common/chunk/frame.h"
#include "common/chunk/framer.h"

namespace evenfs::server {
namespace {

// Nothing records how well the chunk of a delta compresses alone.
constexpr uint32_t kAssumedCompression = 3;

class PieceList {
 public:
  explicit PieceList(const PieceOptions& options) : options_(options) {}

  // `chunks` are all those that the stripe has in one frame, in their order there.
  void AddFrame(std::span<const ChunkInStripe> chunks) {
    const pb::ChunkLocation& frame = chunks[0].record.location;
    const bool is_shared = !IsLone(frame) && !IsDelta(frame);
    // A corrupt chunk stays where it is, for a new backup to heal, and must not hold up the others.
    std::vector<ChunkInStripe> movable;
    std::ranges::copy_if(chunks, std::back_inserter(movable), [&](const ChunkInStripe& chunk) {
      return IsLone(frame) || !chunk.record.location.corrupt();
    });
    std::vector<ChunkInStripe> live;
    std::ranges::copy_if(movable, std::back_inserter(live), options_.is_live);
    if (live.empty()) return;
    const bool wants_repacking =
        (is_shared && ContentBytes(live) != frame.frame_length()) ||
        (!IsLone(frame) &&
         std::ranges::any_of(live, [&](const auto& each) { return NeedsOwnFrame(each); }));
    if (wants_repacking && options_.can_repack) {
      for (ChunkInStripe& chunk : live) Repack(std::move(chunk));
      return;
    }
    uint64_t live_bytes = 0;
    for (const ChunkInStripe& chunk : live) live_bytes += StoredShare(chunk.record.location);
    const bool has_unlisted = is_shared && ContentBytes(movable) != frame.frame_length();
    pieces_.push_back(
        {.chunks = std::move(movable),
         .stored_bytes = frame.stored_length(),
         .dead_bytes = static_cast<uint32_t>(SaturatingMinus(frame.stored_length(), live_bytes)),
         .lacks_repacking = wants_repacking,
         .has_unlisted = has_unlisted});
  }

  std::vector<Piece> Take() && { return std::move(pieces_); }

 private:
  static uint64_t ContentBytes(std::span<const ChunkInStripe> chunks) {
    uint64_t bytes = 0;
    for (const ChunkInStripe& chunk : chunks) bytes += chunk.record.location.length();
    return bytes;
  }

  bool NeedsOwnFrame(const ChunkInStripe& chunk) const {
    return options_.rules.needs_own_frame && options_.rules.needs_own_frame(chunk.id, chunk.record);
  }

  // What is left of neighbouring frames is joined, as long as the estimate leaves a margin below
  // the limit of a stored frame.
  void Repack(ChunkInStripe chunk) {
    const pb::ChunkLocation& at = chunk.record.location;
    const uint32_t estimate = IsDelta(at) ? at.length() / kAssumedCompression + 1 : StoredShare(at);
    if (NeedsOwnFrame(chunk)) {
      pieces_.push_back({{std::move(chunk)}, /*is_repack=*/true, estimate});
      return;
    }
    if (!open_ || pieces_[*open_].chunks[0].record.location.shard() != at.shard() ||
        open_bytes_ + at.length() > options_.frame_bytes ||
        pieces_[*open_].stored_bytes + estimate > kMaxStoredFrameBytes / 8 * 7) {
      open_ = pieces_.size();
      open_bytes_ = 0;
      pieces_.push_back({.is_repack = true});
    }
    open_bytes_ += at.length();
    pieces_[*open_].stored_bytes += estimate;
    pieces_[*open_].chunks.push_back(std::move(chunk));
  }

  const PieceOptions& options_;
  std::vector<Piece> pieces_;
  std::optional<size_t> open_;  // The repack that is being filled.
  uint64_t open_bytes_ = 0;
};

}  // namespace

std::vector<Piece> SplitIntoPieces(std::vector<ChunkInStripe> chunks, const PieceOptions& options) {
  std::ranges::sort(chunks, {}, [](const ChunkInStripe& chunk) {
    const pb::ChunkLocation& at = chunk.record.location;
    return std::tuple(at.shard(), at.offset(), at.frame_offset());
  });
  PieceList list(options);
  for (auto begin = chunks.begin(), end = begin; begin != chunks.end(); begin = end) {
    end = std::find_if(begin + 1, chunks.end(), [&](const ChunkInStripe& chunk) {
      return !ShareFrame(begin->record.location, chunk.record.location);
    });
    list.AddFrame({begin, end});
  }
  // In the order of writing, which placement keeps as far as it can.
  std::vector<Piece> pieces = std::move(list).Take();
  std::ranges::sort(pieces, {}, [](const Piece& piece) { return piece.chunks[0].id; });
  return pieces;
}

}  // namespace evenfs::server
