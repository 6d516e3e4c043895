#pragma once

#include <map>

#include "absl/container/flat_hash_set.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/purge_marks.h"
#include "server/maintenance/relocate/relocation.h"

namespace evenfs::server {

using StripeSet = absl::flat_hash_set<StripeId>;

// Rewrites the stripes, whether or not that saves space. It leaves no dead bytes in them, and
// passes over a stripe for which that would take a key that nobody offers.
absl::Status RewriteStripes(Job& job, const RelocationContext& context, const StripeSet& stripes);

// Stores chunks whole, each in a frame of its own. That takes more space, and for deltas many times
// more.
class Unpacking {
 public:
  // The chunk must be live.
  absl::Status Add(ChunkId id, ChunkRecords& records);

  const ChunkSet& chunks() const { return chunks_; }

  // Does nothing but note the reason if that would leave too little room for backups. `purpose`
  // begins the note.
  absl::Status Run(Job& job, const RelocationContext& context, std::string_view purpose) const;

 private:
  ChunkSet chunks_;
  StripeSet stripes_;
  std::map<PoolId, uint64_t> growth_;  // An estimate, without parity.
};

}  // namespace evenfs::server
