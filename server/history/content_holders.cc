#include "server/history/content_holders.h"

#include <bit>

#include "absl/container/flat_hash_set.h"
#include "common/base/deadline.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/slices.h"
#include "server/namespace/file_search.h"

namespace evenfs::server {

absl::Status AddTwinChunks(const Reader& reader, const std::function<bool()>& cancelled,
                           ChunkSet& chunks) {
  constexpr size_t kFingerprintsInPass = 1 << 20;
  const Deadline deadline(absl::InfiniteDuration(), cancelled);
  const ChunkSet given = chunks;
  absl::flat_hash_set<Fingerprint> wanted;
  const auto add_twin = [&](ChunkId id, const ChunkRecord& chunk) {
    if (wanted.contains(chunk.fingerprint)) chunks.Add(id);
    return SlotOf(id) == 0 ? deadline.Check() : absl::OkStatus();
  };
  ChunkRecords records(reader);
  for (size_t left = given.blocks().size(); const auto& [number, bits] : given.blocks()) {
    for (uint32_t rest = bits; rest != 0; rest &= rest - 1) {
      ASSIGN_OR_RETURN(const ChunkRecord* chunk,
                       records.Find(ChunkAt(number, std::countr_zero(rest))));
      if (chunk != nullptr) wanted.insert(chunk->fingerprint);
    }
    if (--left > 0 && wanted.size() < kFingerprintsInPass) continue;
    RETURN_IF_ERROR(ForEachChunk(reader, add_twin));
    wanted.clear();
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> HasAnyChunk(const Reader& reader, const pb::InodeRecord& file,
                                 const ChunkSet& chunks) {
  bool found = false;
  RETURN_IF_ERROR(
      VisitSlices(reader, file, 0, file.attributes().size(), [&](const FileSlice& slice) {
        found = chunks.Has(slice.chunk);
        return !found;
      }));
  return found;
}

absl::Status FindHolders(const Reader& reader, const ChunkSet& chunks,
                         const std::function<bool()>& cancelled,
                         const std::function<absl::StatusOr<bool>(InodeId)>& visit) {
  if (chunks.empty()) return absl::OkStatus();
  const Deadline deadline(absl::InfiniteDuration(), cancelled);
  const auto holds = [&](const pb::InodeRecord& file) -> absl::StatusOr<bool> {
    RETURN_IF_ERROR(deadline.Check());
    return HasAnyChunk(reader, file, chunks);
  };
  absl::StatusOr<bool> more = true;
  RETURN_IF_ERROR(SearchFiles(reader, {holds, [&](InodeId file, bool matched) {
                                         if (matched) more = visit(file);
                                         return more.value_or(false);
                                       }}));
  return more.status();
}

}  // namespace evenfs::server
