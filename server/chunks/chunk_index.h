#pragma once

#include <optional>

#include "absl/container/flat_hash_set.h"
#include "absl/container/node_hash_map.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/chunks/chunk_records.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

using NodeSet = absl::flat_hash_set<NodeId>;

// The most chunks that the hints in one call may expand to.
inline constexpr size_t kMaxHintedChunks = 1 << 20;

// Finds the chunks of one scope by their fingerprints. It caches what it reads, so use one for a
// single call only.
class ChunkIndex {
 public:
  struct Match {
    ChunkId id{};
    uint32_t length = 0;
    PoolId pool{};
    // Enough shards are up to decode the stripe, and none is damaged. For a delta, the same holds
    // for its base.
    bool readable = false;
    ChunkId base{};
    // The frame that a read of the chunk fetches. For a delta, that is its base's.
    NodeId node{};
    std::tuple<uint64_t, uint32_t, uint32_t> frame;  // Its stripe, shard and offset.
    uint32_t frame_bytes = 0;
  };

  struct Lookup {
    Fingerprint fingerprint;
    PoolBinding pool;  // If set, only this pool is searched.
    // The pool in which the caller has just stored the chunk, if any. An unreadable chunk then
    // matches only if it is in that pool.
    PoolBinding offered_in;
  };

  ChunkIndex(const Reader& reader, Scope scope, const NodeSet& up)
      : reader_(reader), scope_(scope), up_(up) {}

  // Returns one result for each lookup. Every pool has its own index, and a readable chunk is
  // preferred to an unreadable one in another pool.
  absl::StatusOr<std::vector<std::optional<Match>>> Find(std::span<const Lookup> lookups);
  // Returns the fingerprints of the chunks whose ids the hint lists. Returns nullopt unless they
  // all exist in this scope and match the hint's digest. Subtracts their number from `allowance`.
  absl::StatusOr<std::optional<std::vector<Fingerprint>>> Expand(const pb::ChunkHint& hint,
                                                                 size_t& allowance);
  // The chunk must exist, and may be of any scope.
  absl::StatusOr<Match> Describe(ChunkId chunk);
  // Whether the chunk exists in this scope and that pool, is not a delta, and is readable.
  absl::StatusOr<bool> CanBeBase(ChunkId chunk, PoolId pool);
  ChunkRecords& records() { return records_; }

  // Whether enough of the stripe's nodes are up to decode it.
  bool IsReadable(const pb::Stripe& stripe) const;
  // Whether, besides that, none of its shards is damaged.
  bool IsSound(const pb::StripeRecord& record) const;

 private:
  struct Holder {
    pb::Stripe stripe;
    bool readable = false;
  };

  // Looks only at the chunk's own frame.
  absl::StatusOr<Match> DescribeFrame(ChunkId id, const ChunkRecord& chunk);
  absl::StatusOr<std::vector<std::optional<Match>>> FindIn(PoolId pool,
                                                           std::span<const Fingerprint> wanted);

  const Reader& reader_;
  const Scope scope_;
  const NodeSet& up_;
  ChunkRecords records_{reader_};
  std::vector<PoolId> pools_;  // Loaded on first use.
  absl::node_hash_map<StripeId, Holder> holders_;
};

struct FoundChunks {
  void AddUsable(const ChunkIndex::Match& match);

  std::vector<ChunkId> usable;    // With their bases.
  std::vector<uint32_t> unknown;  // The positions of the fingerprints that matched no chunk.
};

// Tells a mount which chunks its batch need not store. A chunk that cannot be read now counts as
// missing. The response must already say whether the volume takes deltas.
absl::StatusOr<FoundChunks> FindChunks(const Reader& reader, Scope scope, const NodeSet& up,
                                       const pb::FindChunksRequest& request,
                                       pb::FindChunksResponse& response);

}  // namespace evenfs::server
