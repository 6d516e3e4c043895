#include "server/store/schema/chunk_block.h"

#include <algorithm>
#include <bit>

#include "common/chunk/frame.h"

namespace evenfs::server {
namespace {

template <typename... Lists>
void ClearIfAllZero(Lists*... lists) {
  const auto clear = [](auto& list) {
    if (std::ranges::count(list, 0) == list.size()) list.Clear();
  };
  (clear(*lists), ...);
}

template <typename List>
auto ElementOrZero(const List& list, int index) {
  return list.empty() ? 0 : list[index];
}

void AddFrame(const pb::ChunkLocation& at, pb::ChunkBlock& encoded) {
  encoded.add_stripes(at.stripe());
  encoded.add_shards(at.shard());
  encoded.add_offsets(at.offset());
  encoded.add_stored_lengths(at.stored_length());
  encoded.add_codecs(at.codec());
  encoded.add_crc32cs(at.crc32c());
  encoded.add_frame_lengths(at.frame_length());
  encoded.add_frame_salts(at.frame_salt());
  encoded.add_bases(at.base());
}

void ReadFrame(const pb::ChunkBlock& encoded, int index, pb::ChunkLocation& at) {
  at.set_stripe(encoded.stripes(index));
  at.set_shard(encoded.shards(index));
  at.set_offset(encoded.offsets(index));
  at.set_stored_length(encoded.stored_lengths(index));
  at.set_codec(encoded.codecs(index));
  at.set_crc32c(encoded.crc32cs(index));
  at.set_frame_length(ElementOrZero(encoded.frame_lengths(), index));
  at.set_frame_salt(ElementOrZero(encoded.frame_salts(), index));
  at.set_base(ElementOrZero(encoded.bases(), index));
}

bool HasEvenLists(const pb::ChunkBlock& block) {
  const int chunks = std::popcount(block.present());
  const int frames = std::popcount(block.present() & ~block.same_frame());
  const auto all_have = [](int size, const auto&... lists) {
    return ((lists.size() == size) && ...);
  };
  const auto all_have_or_lack = [](int size, const auto&... lists) {
    return ((lists.empty() || lists.size() == size) && ...);
  };
  const uint32_t first = block.present() & -block.present();
  return (block.same_frame() & first) == 0 &&
         all_have(frames, block.stripes(), block.shards(), block.offsets(), block.stored_lengths(),
                  block.codecs(), block.crc32cs()) &&
         all_have_or_lack(frames, block.frame_lengths(), block.frame_salts(), block.bases()) &&
         all_have(chunks, block.lengths()) &&
         all_have_or_lack(chunks, block.scopes(), block.pools(), block.frame_gaps(),
                          block.sketches()) &&
         block.fingerprints().size() == chunks * Fingerprint::kSize;
}

}  // namespace

bool IsEmpty(const ChunkBlock& block) {
  return std::ranges::none_of(block, &std::optional<ChunkRecord>::has_value);
}

pb::ChunkBlock EncodeBlock(const ChunkBlock& block) {
  pb::ChunkBlock encoded;
  const pb::ChunkLocation* previous = nullptr;
  for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
    const std::optional<ChunkRecord>& chunk = block[slot];
    if (!chunk) continue;
    const pb::ChunkLocation& at = chunk->location;
    encoded.set_present(encoded.present() | 1U << slot);
    if (at.corrupt()) encoded.set_corrupt(encoded.corrupt() | 1U << slot);
    if (previous != nullptr && ShareFrame(*previous, at)) {
      encoded.set_same_frame(encoded.same_frame() | 1U << slot);
      encoded.add_frame_gaps(at.frame_offset() - previous->frame_offset() - previous->length());
    } else {
      AddFrame(at, encoded);
      encoded.add_frame_gaps(at.frame_offset());
    }
    previous = &at;
    encoded.add_lengths(at.length());
    encoded.mutable_fingerprints()->append(chunk->fingerprint.bytes());
    encoded.add_scopes(Raw(chunk->scope));
    encoded.add_pools(Raw(chunk->pool));
    encoded.add_sketches(Raw(chunk->sketch));
  }
  ClearIfAllZero(encoded.mutable_frame_lengths(), encoded.mutable_frame_salts(),
                 encoded.mutable_bases(), encoded.mutable_scopes(), encoded.mutable_pools(),
                 encoded.mutable_frame_gaps(), encoded.mutable_sketches());
  return encoded;
}

pb::ChunkReferenceCounts EncodeReferenceCounts(const ChunkReferenceCounts& counts) {
  pb::ChunkReferenceCounts encoded;
  for (const ChunkUses& uses : counts) {
    encoded.add_reference_counts(uses.slices);
    encoded.add_delta_counts(uses.deltas);
  }
  ClearIfAllZero(encoded.mutable_delta_counts());
  return encoded;
}

absl::StatusOr<ChunkBlock> DecodeBlock(const pb::ChunkBlock& encoded) {
  if (!HasEvenLists(encoded))
    return absl::DataLossError("a block of chunks has lists of unequal length");
  absl::StatusOr<ChunkBlock> block(absl::in_place);
  int frame = -1;
  uint32_t end = 0;  // Of the previous chunk, in its frame.
  int i = 0;
  for (uint32_t left = encoded.present(); left != 0; ++i, left &= left - 1) {
    const int slot = std::countr_zero(left);
    if ((encoded.same_frame() >> slot & 1U) == 0) {
      ++frame;
      end = 0;
    }
    ChunkRecord& chunk = (*block)[slot].emplace();
    pb::ChunkLocation& at = chunk.location;
    ReadFrame(encoded, frame, at);
    at.set_corrupt((encoded.corrupt() >> slot & 1U) != 0);
    at.set_length(encoded.lengths(i));
    at.set_frame_offset(end + ElementOrZero(encoded.frame_gaps(), i));
    end = at.frame_offset() + at.length();
    chunk.fingerprint = Fingerprint::At(encoded.fingerprints(), i);
    chunk.scope = Scope{ElementOrZero(encoded.scopes(), i)};
    chunk.pool = PoolId{ElementOrZero(encoded.pools(), i)};
    chunk.sketch = Sketch{ElementOrZero(encoded.sketches(), i)};
  }
  return block;
}

absl::StatusOr<ChunkReferenceCounts> DecodeReferenceCounts(
    const pb::ChunkReferenceCounts& encoded) {
  if (encoded.reference_counts_size() != kChunksInBlock ||
      (!encoded.delta_counts().empty() && encoded.delta_counts_size() != kChunksInBlock)) {
    return absl::DataLossError("a block of chunks has the wrong number of reference counts");
  }
  ChunkReferenceCounts counts{};
  for (int slot = 0; slot < encoded.reference_counts_size(); ++slot)
    counts[slot] = {encoded.reference_counts(slot), ElementOrZero(encoded.delta_counts(), slot)};
  return counts;
}

}  // namespace evenfs::server
