#pragma once

#include <optional>

#include "absl/container/btree_map.h"
#include "absl/container/node_hash_map.h"
#include "server/query/chunk_index.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// One transaction's changes to stripes, chunks and reference counts, and the totals that follow.
class ChunkTable {
 public:
  struct Chunk {
    ChunkId id{};
    uint32_t length = 0;
  };

  explicit ChunkTable(Transaction& transaction) : transaction_(transaction) {}

  // For a stripe whose shards are durable.
  absl::Status AddStripe(const pb::Stripe& stripe);

  // The chunk to use for a fingerprint. The volume's own is preferred while it is readable;
  // otherwise it moves to the offered location, which heals every file that has it. Gives nothing
  // if there is neither.
  absl::StatusOr<std::optional<Chunk>> Resolve(const pb::CommitRequest::Chunk& offer,
                                               ChunkIndex& index);

  void Reference(ChunkId chunk) { ++reference_changes_[chunk]; }
  void Release(ChunkId chunk) { --reference_changes_[chunk]; }

  // Puts all this into the transaction.
  absl::Status Flush();

 private:
  absl::Status Locate(ChunkId id, const pb::ChunkLocation& location);
  // Adds the chunk's bytes to the totals of live data, or with -1 takes them out.
  absl::Status Count(const pb::ChunkLocation& location, int64_t sign);

  Transaction& transaction_;
  absl::flat_hash_map<ChunkId, pb::ChunkRecord> chunks_;
  absl::btree_map<ChunkId, int64_t> reference_changes_;
  absl::node_hash_map<StripeId, pb::StripeRecord> stripes_;
  absl::flat_hash_map<StripeId, pb::StripeChunks> new_stripes_;
};

}  // namespace evenfs::server
