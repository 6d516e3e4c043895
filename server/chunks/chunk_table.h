#pragma once

#include <optional>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_map.h"
#include "absl/container/node_hash_map.h"
#include "server/chunks/stripe_table.h"
#include "server/chunks/chunk_index.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// One transaction's changes to chunks and reference counts, and the totals that follow.
class ChunkTable {
 public:
  struct Chunk {
    ChunkId id{};
    uint32_t length = 0;
  };

  explicit ChunkTable(Transaction& transaction)
      : transaction_(transaction), stripes_(transaction) {}

  StripeTable& stripes() { return stripes_; }

  // For a stripe of chunks whose shards are durable.
  absl::Status AddStripe(const pb::Stripe& stripe);

  // Where the offered chunk has been stored, if in a stripe that was just added.
  absl::StatusOr<Binding> PoolOfOffer(const pb::CommitRequest::Chunk& offer);

  // The chunk to use for a fingerprint. The volume's own is preferred while it is readable;
  // otherwise it moves to the offered location, which heals every file that has it. Gives nothing
  // if there is neither.
  absl::StatusOr<std::optional<Chunk>> Resolve(Scope scope, const pb::CommitRequest::Chunk& offer,
                                               const std::optional<ChunkIndex::Match>& match);

  // To a stripe that was just added. Says whether it did: not if the chunk has gone from `from`.
  absl::StatusOr<bool> Move(ChunkId id, StripeId from, const pb::ChunkLocation& to);

  // A chunk that is not what it is named for passes its checksum. Spoiling that makes reads fail,
  // where they would give wrong bytes. Does nothing if the chunk has gone from `stripe`.
  absl::Status Spoil(ChunkId id, StripeId stripe);

  // Drops the stripe and its chunks, unless one is referenced or pinned. Says whether it is gone.
  absl::StatusOr<bool> DropIfDead(StripeId stripe, const std::function<bool(ChunkId)>& is_pinned);

  void Reference(ChunkId chunk) { ++reference_changes_[chunk]; }
  void Release(ChunkId chunk) { --reference_changes_[chunk]; }

  // Puts all this into the transaction. It is the last call.
  absl::Status Flush();

 private:
  // Null if there is no such chunk. Valid until the next call.
  absl::StatusOr<const ChunkRecord*> Find(ChunkId id);
  absl::StatusOr<const ChunkRecord*> FindIn(StripeId stripe, ChunkId id);
  absl::Status Replace(ChunkId id, std::optional<ChunkRecord> chunk);
  absl::Status Locate(ChunkId id, ChunkRecord chunk);
  absl::Status ChangeReferences(ChunkId id, int64_t change);
  // Adds the chunk's bytes to the totals of live data, or with -1 takes them out.
  absl::Status Count(ChunkId id, int64_t sign);

  Transaction& transaction_;
  StripeTable stripes_;
  ChunkRecords stored_{transaction_};
  absl::node_hash_map<uint64_t, ChunkBlock> changed_blocks_;
  absl::flat_hash_map<uint64_t, ChunkUses> changed_uses_;
  absl::btree_map<ChunkId, int64_t> reference_changes_;  // In order, so each block is read once.
  absl::flat_hash_map<StripeId, pb::StripeChunks> new_stripes_;
  // By their keys in the index. A batch may have one chunk under two bindings.
  absl::flat_hash_map<std::string, Chunk> located_;
};

}  // namespace evenfs::server
