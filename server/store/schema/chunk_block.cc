#include "server/store/schema/chunk_block.h"

#include <algorithm>
#include <bit>

namespace evenfs::server {

bool IsEmpty(const ChunkBlock& block) {
  return std::ranges::none_of(block, &std::optional<ChunkRecord>::has_value);
}

pb::ChunkBlock EncodeBlock(const ChunkBlock& block) {
  pb::ChunkBlock encoded;
  for (uint64_t slot = 0; slot < kChunksInBlock; ++slot) {
    const std::optional<ChunkRecord>& chunk = block[slot];
    if (!chunk) continue;
    encoded.set_present(encoded.present() | 1U << slot);
    if (chunk->location.corrupt()) encoded.set_corrupt(encoded.corrupt() | 1U << slot);
    encoded.add_stripes(chunk->location.stripe());
    encoded.add_shards(chunk->location.shard());
    encoded.add_offsets(chunk->location.offset());
    encoded.add_stored_lengths(chunk->location.stored_length());
    encoded.add_lengths(chunk->location.length());
    encoded.add_codecs(chunk->location.codec());
    encoded.add_crc32cs(chunk->location.crc32c());
    encoded.mutable_fingerprints()->append(chunk->fingerprint.bytes());
    encoded.add_scopes(Raw(chunk->scope));
    encoded.add_pools(Raw(chunk->pool));
  }
  if (std::ranges::count(encoded.scopes(), 0) == encoded.scopes_size()) encoded.clear_scopes();
  if (std::ranges::count(encoded.pools(), 0) == encoded.pools_size()) encoded.clear_pools();
  return encoded;
}

pb::ChunkReferenceCounts EncodeReferenceCounts(const ChunkReferenceCounts& counts) {
  pb::ChunkReferenceCounts encoded;
  encoded.mutable_reference_counts()->Add(counts.begin(), counts.end());
  return encoded;
}

absl::StatusOr<ChunkBlock> DecodeBlock(const pb::ChunkBlock& encoded) {
  const int count = std::popcount(encoded.present());
  const std::array sizes = {encoded.stripes_size(), encoded.shards_size(),
                            encoded.offsets_size(), encoded.stored_lengths_size(),
                            encoded.lengths_size(), encoded.codecs_size(),
                            encoded.crc32cs_size()};
  const std::string_view fingerprints = encoded.fingerprints();
  if (std::ranges::count(sizes, count) != std::ssize(sizes) ||
      (!encoded.scopes().empty() && encoded.scopes_size() != count) ||
      (!encoded.pools().empty() && encoded.pools_size() != count) ||
      fingerprints.size() != count * Fingerprint::kSize) {
    return absl::DataLossError("a block of chunks has lists of unequal length");
  }
  absl::StatusOr<ChunkBlock> block(absl::in_place);
  uint32_t left = encoded.present();
  for (int i = 0; i < count; ++i, left &= left - 1) {
    const int slot = std::countr_zero(left);
    ChunkRecord& chunk = (*block)[slot].emplace();
    chunk.location.set_corrupt((encoded.corrupt() >> slot & 1U) != 0);
    chunk.fingerprint = Fingerprint::At(fingerprints, i);
    chunk.location.set_stripe(encoded.stripes(i));
    chunk.location.set_shard(encoded.shards(i));
    chunk.location.set_offset(encoded.offsets(i));
    chunk.location.set_stored_length(encoded.stored_lengths(i));
    chunk.location.set_length(encoded.lengths(i));
    chunk.location.set_codec(encoded.codecs(i));
    chunk.location.set_crc32c(encoded.crc32cs(i));
    if (!encoded.scopes().empty()) chunk.scope = Scope{encoded.scopes(i)};
    if (!encoded.pools().empty()) chunk.pool = PoolId{encoded.pools(i)};
  }
  return block;
}

absl::StatusOr<ChunkReferenceCounts> DecodeReferenceCounts(
    const pb::ChunkReferenceCounts& encoded) {
  if (encoded.reference_counts_size() != kChunksInBlock) {
    return absl::DataLossError("a block of chunks has the wrong number of reference counts");
  }
  ChunkReferenceCounts counts{};
  std::ranges::copy(encoded.reference_counts(), counts.begin());
  return counts;
}

}  // namespace evenfs::server
