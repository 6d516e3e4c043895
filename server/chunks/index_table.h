#pragma once

#include "server/store/schema/chunk_block.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// Changes the two indexes that lead to chunks, within one transaction. Each scope and pool has its
// own keys in both.
//
// The fingerprint index has a key for each chunk. With the feature "short-index" that key has only
// the first 8 bytes of the fingerprint, and a reader checks the rest against the chunk's record. A
// chunk whose short key is taken by another fingerprint gets the whole one as its key, and so did
// every chunk before the volume had the feature. A reader tries the short key first.
//
// The sketch index leads to the latest chunk that has each sketch key. It only gives hints.
class IndexTable {
 public:
  // Returns the fingerprint of a chunk as the transaction has it.
  using FingerprintOf = std::function<absl::StatusOr<Fingerprint>(ChunkId)>;

  IndexTable(Transaction& transaction, FingerprintOf fingerprint_of)
      : transaction_(transaction), fingerprint_of_(std::move(fingerprint_of)) {}

  // From now on the fingerprint leads to this chunk, even if it has led to another.
  absl::Status AddFingerprint(ChunkId id, const ChunkRecord& chunk, bool may_be_short);
  void AddSketch(ChunkId id, const ChunkRecord& chunk);
  // These delete only keys that lead to this chunk.
  absl::Status RemoveFingerprint(ChunkId id, const ChunkRecord& chunk);
  absl::Status RemoveSketch(ChunkId id, const ChunkRecord& chunk);

 private:
  // Returns whether it has deleted the key.
  absl::StatusOr<bool> RemoveIfLeadsTo(ChunkId id, std::string key);

  Transaction& transaction_;
  const FingerprintOf fingerprint_of_;
};

// The value of a key in either index.
pb::FingerprintRecord IndexRecordOf(ChunkId id);
std::string SketchKeyOf(const ChunkRecord& chunk);

}  // namespace evenfs::server
