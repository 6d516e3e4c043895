#include "fuse/write/references.h"

#include "common/chunk/page.h"
#include "common/chunk/shorthand.h"

namespace evenfs::fuse {
namespace {

// A tarball's headers are gathered otherwise where batches happen to divide it otherwise.
constexpr size_t kKnownForEachUnknown = 256;

}  // namespace

bool IsWorthKnowing(const CutBatch& cut, const CutBatch::Chunk& chunk) {
  return cut.files[chunk.file].delta->inode.size >= kPageBytes / 4;
}

std::vector<FileReference> FindReferences(const CutBatch& cut, const KnownChunks& known) {
  std::vector<FileReference> references;
  for (uint32_t begin = 0, end = 0; begin < cut.chunks.size(); begin = end) {
    const CutBatch::Chunk& first = cut.chunks[begin];
    while (end < cut.chunks.size() && cut.chunks[end].file == first.file) ++end;
    if (!IsWorthKnowing(cut, first)) continue;

    FileReference found;
    std::vector<ChunkId> ids;
    std::string fingerprints;
    for (uint32_t position = begin; position < end; ++position) {
      const std::optional<ChunkId> id = known.Find(cut.chunks[position].fingerprint);
      if (!id) continue;
      ids.push_back(*id);
      found.positions.push_back(position);
      fingerprints += cut.chunks[position].fingerprint.bytes();
    }
    if ((end - begin - ids.size()) * kKnownForEachUnknown > ids.size()) continue;
    *found.reference.mutable_chunks() = AbridgeIds(ids);
    found.reference.mutable_digest()->assign(Fingerprint::Of(fingerprints).bytes());
    SetBinding(cut.NameOf(first).second, found.reference);
    references.push_back(std::move(found));
  }
  return references;
}

}  // namespace evenfs::fuse
