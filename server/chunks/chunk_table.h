#pragma once

#include <optional>
#include <set>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_map.h"
#include "absl/container/node_hash_map.h"
#include "server/chunks/chunk_index.h"
#include "server/chunks/stripe_table.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// Buffers one transaction's changes to chunks and their reference counts, and updates the totals
// that depend on them.
class ChunkTable {
 public:
  struct Chunk {
    ChunkId id{};
    uint32_t length = 0;
  };

  explicit ChunkTable(Transaction& transaction)
      : transaction_(transaction), stripes_(transaction) {}

  StripeTable& stripes() { return stripes_; }

  // Adds a stripe of chunks. Its shards must be durable.
  absl::Status AddStripe(const pb::Stripe& stripe);

  // Returns the pool in which the offered chunk was stored, or nullopt unless it lies in a stripe
  // that this transaction has added.
  absl::StatusOr<PoolBinding> PoolStoredIn(const pb::CommitRequest::Chunk& offer);

  // Returns the chunk to use for the offer's fingerprint. That is `match`, the volume's own chunk,
  // if it is readable. Otherwise the offered location is used: in the unconfined scope an
  // unreadable chunk moves there, which heals every file that has it, and in any other case a new
  // chunk is made. Returns nullopt if there is neither a readable match nor an offered location.
  absl::StatusOr<std::optional<Chunk>> Resolve(Scope scope, const pb::CommitRequest::Chunk& offer,
                                               const std::optional<ChunkIndex::Match>& match);

  // Moves a chunk to a stripe that this transaction has added. Returns false, and does nothing, if
  // the chunk is no longer in `from`.
  absl::StatusOr<bool> Move(ChunkId id, StripeId from, const pb::ChunkLocation& to);

  // Makes reads of the chunk fail instead of returning wrong bytes. This is needed because a chunk
  // whose content does not match its fingerprint can still pass its CRC. Does nothing if the chunk
  // is no longer in `stripe`.
  absl::Status MarkCorrupt(ChunkId id, StripeId stripe);

  // Drops the stripe and its chunks, unless one of them is referenced or pinned. Returns whether
  // the stripe is gone.
  absl::StatusOr<bool> DropIfDead(StripeId stripe, const std::function<bool(ChunkId)>& is_pinned);

  void Reference(ChunkId chunk) { ++reference_changes_[chunk]; }
  void Release(ChunkId chunk) { --reference_changes_[chunk]; }

  // Writes the buffered changes to the transaction. This must be the last call.
  absl::Status Flush();

 private:
  // Returns null if there is no such chunk. The pointer is valid until the next call.
  absl::StatusOr<const ChunkRecord*> Find(ChunkId id);
  absl::StatusOr<const ChunkRecord*> FindIn(StripeId stripe, ChunkId id);
  absl::Status Replace(ChunkId id, std::optional<ChunkRecord> chunk);
  absl::Status Locate(ChunkId id, ChunkRecord chunk);
  absl::Status ChangeReferences(ChunkId id, int64_t change);
  // Adds the chunk's bytes to the totals of live data, or subtracts them if `sign` is -1.
  absl::Status Count(ChunkId id, int64_t sign);

  Transaction& transaction_;
  StripeTable stripes_;
  ChunkRecords stored_{transaction_};
  absl::node_hash_map<uint64_t, ChunkBlock> changed_blocks_;
  absl::flat_hash_map<uint64_t, ChunkReferenceCounts> changed_counts_;
  absl::btree_map<ChunkId, int64_t> reference_changes_;  // In order, so each block is read once.
  absl::flat_hash_map<StripeId, pb::StripeChunks> new_stripes_;
  // Chunks that were written to a new stripe, but whose location stays elsewhere. The stripe lists
  // them all the same, so that a purge finds every copy.
  std::set<std::pair<StripeId, ChunkId>> unused_copies_;
  // The chunks that Resolve has given a location, by index key. A batch may offer the same chunk
  // twice, with different pool bindings.
  absl::flat_hash_map<std::string, Chunk> located_;
};

}  // namespace evenfs::server
