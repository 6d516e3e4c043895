#include "client/write/chunk_hints.h"

#include "common/chunk/page.h"
#include "common/chunk/run_length.h"

namespace evenfs::client {
namespace {

// A few unknown chunks are tolerated, because a tarball's headers are gathered into different
// chunks when the batch boundaries fall differently.
constexpr size_t kKnownForEachUnknown = 256;

}  // namespace

bool IsWorthRemembering(const ChunkedBatch& chunked, const ChunkedBatch::Chunk& chunk) {
  return chunked.files[chunk.file].delta->inode.size >= kPageBytes / 4;
}

std::vector<FileHint> FindHints(const ChunkedBatch& chunked, const KnownChunks& known) {
  std::vector<FileHint> hints;
  for (uint32_t begin = 0, end = 0; begin < chunked.chunks.size(); begin = end) {
    const ChunkedBatch::Chunk& first = chunked.chunks[begin];
    while (end < chunked.chunks.size() && chunked.chunks[end].file == first.file) ++end;
    if (!IsWorthRemembering(chunked, first)) continue;

    FileHint found;
    std::vector<ChunkId> ids;
    std::string fingerprints;
    for (uint32_t position = begin; position < end; ++position) {
      const std::optional<ChunkId> id = known.Find(chunked.chunks[position].fingerprint);
      if (!id) continue;
      ids.push_back(*id);
      found.positions.push_back(position);
      fingerprints += chunked.chunks[position].fingerprint.bytes();
    }
    if ((end - begin - ids.size()) * kKnownForEachUnknown > ids.size()) continue;
    *found.hint.mutable_chunks() = EncodeIdRuns(ids);
    found.hint.mutable_digest()->assign(Fingerprint::Of(fingerprints).bytes());
    SetBinding(chunked.KeyOf(first).second, found.hint);
    hints.push_back(std::move(found));
  }
  return hints;
}

}  // namespace evenfs::client
