#pragma once

#include <optional>

#include "absl/container/flat_hash_map.h"
#include "absl/container/node_hash_map.h"
#include "common/base/ids.h"
#include "proto/records.pb.h"
#include "server/store/reader.h"

namespace evenfs::server {

// Looks chunks up for the length of one call, during which their records must not change.
//
// Ids rise in write order, so a backup that repeats an earlier one, or a restore, wants long runs
// of neighbours. One scan reads those for a fraction of what a look-up of each would cost, and
// spares the fingerprint index, whose keys are scattered, altogether.
class ChunkRecords {
 public:
  explicit ChunkRecords(const Reader& reader) : reader_(reader) {}

  // Valid until the next call.
  absl::StatusOr<const pb::ChunkRecord*> Require(ChunkId id);
  absl::StatusOr<std::optional<ChunkId>> Find(std::string_view fingerprint) const;

 private:
  bool FollowsKnown(ChunkId id) const;
  absl::Status ReadRun(ChunkId first);
  const pb::ChunkRecord* Remember(ChunkId id, pb::ChunkRecord record);

  const Reader& reader_;
  absl::node_hash_map<ChunkId, pb::ChunkRecord> records_;
  absl::flat_hash_map<std::string_view, ChunkId> ids_;  // Its keys lie in the records.
};

}  // namespace evenfs::server
