#include "server/chunks/index_table.h"

#include "server/store/schema/keys.h"

namespace evenfs::server {

pb::FingerprintRecord IndexRecordOf(ChunkId id) {
  pb::FingerprintRecord record;
  record.set_chunk(Raw(id));
  return record;
}

std::string SketchKeyOf(const ChunkRecord& chunk) {
  return keys::SketchKey(chunk.scope, chunk.pool, IndexKeyOf(chunk.sketch));
}

absl::Status IndexTable::AddFingerprint(ChunkId id, const ChunkRecord& chunk, bool may_be_short) {
  const std::string_view fingerprint = chunk.fingerprint.bytes();
  std::string key = keys::ShortFingerprint(chunk.scope, chunk.pool, fingerprint);
  if (may_be_short) {
    ASSIGN_OR_RETURN(const auto taken, transaction_.Find<pb::FingerprintRecord>(key));
    ASSIGN_OR_RETURN(const Fingerprint owner,
                     taken ? fingerprint_of_(ChunkId{taken->chunk()}) : chunk.fingerprint);
    may_be_short = owner == chunk.fingerprint;
  }
  if (!may_be_short) key = keys::Fingerprint(chunk.scope, chunk.pool, fingerprint);
  transaction_.Put(std::move(key), IndexRecordOf(id));
  return absl::OkStatus();
}

void IndexTable::AddSketch(ChunkId id, const ChunkRecord& chunk) {
  if (chunk.sketch != Sketch{}) transaction_.Put(SketchKeyOf(chunk), IndexRecordOf(id));
}

absl::StatusOr<bool> IndexTable::RemoveIfLeadsTo(ChunkId id, std::string key) {
  ASSIGN_OR_RETURN(const auto indexed, transaction_.Find<pb::FingerprintRecord>(key));
  if (!indexed || indexed->chunk() != Raw(id)) return false;
  transaction_.Delete(std::move(key));
  return true;
}

absl::Status IndexTable::RemoveFingerprint(ChunkId id, const ChunkRecord& chunk) {
  const std::string_view fingerprint = chunk.fingerprint.bytes();
  ASSIGN_OR_RETURN(
      const bool was_short,
      RemoveIfLeadsTo(id, keys::ShortFingerprint(chunk.scope, chunk.pool, fingerprint)));
  if (was_short) return absl::OkStatus();
  return RemoveIfLeadsTo(id, keys::Fingerprint(chunk.scope, chunk.pool, fingerprint)).status();
}

absl::Status IndexTable::RemoveSketch(ChunkId id, const ChunkRecord& chunk) {
  if (chunk.sketch == Sketch{}) return absl::OkStatus();
  return RemoveIfLeadsTo(id, SketchKeyOf(chunk)).status();
}

}  // namespace evenfs::server
