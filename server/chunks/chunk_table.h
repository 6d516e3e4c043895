#pragma once

#include <optional>
#include <set>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_map.h"
#include "absl/container/node_hash_map.h"
#include "common/version/features.h"
#include "server/chunks/chunk_index.h"
#include "server/chunks/index_table.h"
#include "server/chunks/stripe_table.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// Buffers one transaction's changes to chunks and their reference counts, and updates the totals
// that depend on them.
//
// A delta counts as a use of its base for as long as the delta itself is referenced. So a base is
// kept like any other live chunk, and is garbage once its last file and its last delta have gone.
class ChunkTable {
 public:
  struct Chunk {
    ChunkId id{};
    uint32_t length = 0;
  };

  explicit ChunkTable(Transaction& transaction);

  StripeTable& stripes() { return stripes_; }
  absl::StatusOr<bool> HasFeature(std::string_view feature);

  // Adds a stripe of chunks. Its shards must be durable.
  absl::Status AddStripe(const pb::Stripe& stripe);

  // Records that a stripe which this transaction has added holds chunks that it does not list.
  void MarkIncomplete(StripeId stripe);

  // Returns the pool in which the offered chunk was stored, or nullopt unless it lies in a stripe
  // that this transaction has added.
  absl::StatusOr<PoolBinding> PoolStoredIn(const pb::CommitRequest::Chunk& offer);

  // Whether Resolve may be given the offer. It may not if it is a delta whose base cannot be relied
  // on now. Nor may a chunk heal another if it is a delta, since the other may be a base, or if it
  // is encrypted and not lone, since a confined mount may need the other.
  absl::StatusOr<bool> HasAcceptableForm(Scope scope, const pb::CommitRequest::Chunk& offer,
                                         const std::optional<ChunkIndex::Match>& match,
                                         ChunkIndex& index);

  // Returns the chunk to use for the offer's fingerprint. That is `match`, the volume's own chunk,
  // if it is readable. Otherwise the offered location is used: in the unconfined scope an
  // unreadable chunk moves there, which heals every file that has it, and in any other case a new
  // chunk is made. Returns nullopt if there is neither a readable match nor an offered location.
  absl::StatusOr<std::optional<Chunk>> Resolve(Scope scope, const pb::CommitRequest::Chunk& offer,
                                               const std::optional<ChunkIndex::Match>& match) {
    // A confined mount never heals a chunk. Files outside its directory may share the chunk, and
    // the mount must not be able to change their content.
    return Resolve(scope, offer, match, /*may_heal=*/scope == Scope{});
  }
  // The same for an admin's offer, which may heal in any scope.
  absl::StatusOr<std::optional<Chunk>> Resolve(Scope scope, const pb::CommitRequest::Chunk& offer,
                                               const std::optional<ChunkIndex::Match>& match,
                                               bool may_heal);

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
  // Adds `change` to one of the chunk's two counts.
  absl::Status ChangeUses(ChunkId id, uint64_t ChunkUses::* count, int64_t change);
  // Adds a chunk that has these uses to the totals of live data and to the uses of its base, or
  // subtracts it if `sign` is -1.
  absl::Status Count(ChunkId id, ChunkUses uses, int64_t sign);

  Transaction& transaction_;
  StripeTable stripes_;
  IndexTable index_;
  std::optional<Features> features_;  // Loaded on first use.
  ChunkRecords stored_{transaction_};
  absl::node_hash_map<uint64_t, ChunkBlock> changed_blocks_;
  absl::flat_hash_map<uint64_t, ChunkReferenceCounts> changed_counts_;
  // These two are in order, so that each block is read once.
  absl::btree_map<ChunkId, int64_t> reference_changes_;
  absl::btree_map<ChunkId, int64_t> delta_changes_;
  absl::flat_hash_map<StripeId, pb::StripeChunks> new_stripes_;
  // Chunks that were written to a new stripe, but whose location stays elsewhere. The stripe lists
  // them all the same, so that a purge finds every copy.
  std::set<std::pair<StripeId, ChunkId>> unused_copies_;
  // The chunks that Resolve has given a location, by index key. A batch may offer the same chunk
  // twice, with different pool bindings.
  absl::flat_hash_map<std::string, Chunk> located_;
};

}  // namespace evenfs::server
