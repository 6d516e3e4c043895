#include "server/history/content_digest.h"

#include <sys/stat.h>

#include "server/chunks/chunk_records.h"
#include "server/chunks/recipes.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<Fingerprint> ContentDigest(const Reader& reader, const pb::InodeRecord& file) {
  // A larger file is described by its pages' hashes, which saves looking up each of its chunks.
  constexpr uint64_t kMaxBytesByChunks = 16 * kPageBytes;
  const pb::Attributes& attributes = file.attributes();
  std::string described = fmt::format("{} {} {} {}", attributes.mode() & S_IFMT, attributes.size(),
                                      attributes.device(), attributes.link_target());
  ChunkRecords chunks(reader);
  const auto add = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(auto link, ParseRecord<pb::PageLink>(key, value));
    if (IsTruncatedAway(file, keys::LastNumber(key), link)) return true;
    described =
        std::string(Fingerprint::Of(described).bytes()) + keys::OfNumber(keys::LastNumber(key));
    if (attributes.size() > kMaxBytesByChunks) {
      link.clear_generation();
      described += link.SerializeAsString();
      return true;
    }
    ASSIGN_OR_RETURN(const Slices slices, SlicesOf(reader, link));
    for (const Slice& slice : slices) {
      ASSIGN_OR_RETURN(const ChunkRecord* chunk, chunks.Require(slice.chunk));
      described += fmt::format("{} {} {} {}", slice.offset, slice.length, slice.chunk_offset,
                               chunk->fingerprint.bytes());
    }
    return true;
  };
  if (attributes.size() > 0)
    RETURN_IF_ERROR(reader.Scan(keys::PagesOf(InodeId{attributes.inode()}), "", add));
  return Fingerprint::Of(described);
}

}  // namespace evenfs::server
