#pragma once

#include <optional>

#include "absl/container/btree_map.h"
#include "server/commit/stripe_table.h"
#include "server/query/chunk_index.h"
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

  // The chunk to use for a fingerprint. The volume's own is preferred while it is readable;
  // otherwise it moves to the offered location, which heals every file that has it. Gives nothing
  // if there is neither.
  absl::StatusOr<std::optional<Chunk>> Resolve(const pb::CommitRequest::Chunk& offer,
                                               ChunkIndex& index);

  // To a stripe that was just added. Says whether it did: not if the chunk has gone from `from`.
  absl::StatusOr<bool> Move(ChunkId id, StripeId from, const pb::ChunkLocation& to);

  // Drops the stripe and its chunks, unless one is referenced or pinned. Says whether it is gone.
  absl::StatusOr<bool> DropIfDead(StripeId stripe, const std::function<bool(ChunkId)>& is_pinned);

  void Reference(ChunkId chunk) { ++reference_changes_[chunk]; }
  void Release(ChunkId chunk) { --reference_changes_[chunk]; }

  // Puts all this into the transaction.
  absl::Status Flush();

 private:
  // Null if there is no such chunk. Valid until the next call.
  absl::StatusOr<pb::ChunkRecord*> Load(ChunkId id);
  absl::Status Locate(ChunkId id, const pb::ChunkLocation& location);
  // Adds the chunk's bytes to the totals of live data, or with -1 takes them out.
  absl::Status Count(const pb::ChunkLocation& location, int64_t sign);

  Transaction& transaction_;
  StripeTable stripes_;
  absl::flat_hash_map<ChunkId, pb::ChunkRecord> chunks_;
  absl::btree_map<ChunkId, int64_t> reference_changes_;
  absl::flat_hash_map<StripeId, pb::StripeChunks> new_stripes_;
  std::vector<std::pair<std::string, pb::FingerprintRecord>> new_fingerprints_;
};

}  // namespace evenfs::server
