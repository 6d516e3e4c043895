#include "server/query/chunk_records.h"

#include "server/store/keys.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kNeighbourhood = 4;
constexpr uint64_t kRunLength = 64;
constexpr size_t kMostRecords = 16'384;

}  // namespace

absl::StatusOr<const pb::ChunkRecord*> ChunkRecords::Require(ChunkId id) {
  if (records_.size() > kMostRecords) {
    ids_.clear();
    records_.clear();
  }
  if (!records_.contains(id) && FollowsKnown(id)) RETURN_IF_ERROR(ReadRun(id));
  if (const auto known = records_.find(id); known != records_.end()) return &known->second;
  ASSIGN_OR_RETURN(auto record, reader_.Require<pb::ChunkRecord>(keys::Chunk(id)));
  return Remember(id, std::move(record));
}

absl::StatusOr<std::optional<ChunkId>> ChunkRecords::Find(std::string_view fingerprint) const {
  if (const auto known = ids_.find(fingerprint); known != ids_.end()) return known->second;
  ASSIGN_OR_RETURN(const auto indexed,
                   reader_.Find<pb::FingerprintRecord>(keys::Fingerprint(fingerprint)));
  return indexed ? std::optional(ChunkId{indexed->chunk()}) : std::nullopt;
}

bool ChunkRecords::FollowsKnown(ChunkId id) const {
  for (uint64_t distance = 1; distance <= kNeighbourhood; ++distance) {
    if (records_.contains(ChunkId{Raw(id) - distance})) return true;
  }
  return false;
}

absl::Status ChunkRecords::ReadRun(ChunkId first) {
  const auto visit = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    const ChunkId id{keys::LastNumber(key)};
    // A damaged record is reported to those who ask for it, and must not fail its neighbours.
    if (auto record = ParseRecord<pb::ChunkRecord>(key, value); record.ok())
      Remember(id, *std::move(record));
    return Raw(id) + 1 < Raw(first) + kRunLength;
  };
  return reader_.Scan(keys::kAllChunks, keys::Chunk(first), visit);
}

const pb::ChunkRecord* ChunkRecords::Remember(ChunkId id, pb::ChunkRecord record) {
  const pb::ChunkRecord& kept = records_.try_emplace(id, std::move(record)).first->second;
  ids_.try_emplace(kept.fingerprint(), id);
  return &kept;
}

}  // namespace evenfs::server
