#include "server/maintenance/health/affected_files.h"

#include <sys/stat.h>

#include <bit>

#include "common/base/lru_cache.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/slices.h"
#include "server/namespace/file_search.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

class ReadabilityFinder {
 public:
  ReadabilityFinder(const Reader& reader, const NodeMap& nodes) : reader_(reader), nodes_(nodes) {}

  absl::StatusOr<Readability> OfFile(const pb::InodeRecord& inode) {
    absl::StatusOr<Readability> worst = Readability::kReadable;
    RETURN_IF_ERROR(
        VisitSlices(reader_, inode, 0, inode.attributes().size(), [&](const FileSlice& slice) {
          const absl::StatusOr<Readability> readability = OfChunk(slice.chunk);
          if (!readability.ok() || *readability > *worst) worst = readability;
          return worst.ok() && *worst != Readability::kLost;
        }));
    return worst;
  }

 private:
  // Bit masks of the shards of a stripe that can be neither read nor decoded.
  struct Gaps {
    uint64_t now = 0;
    uint64_t for_good = 0;
  };

  absl::StatusOr<Readability> OfChunk(ChunkId id) {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, chunks_.Require(id));
    const ChunkId base{chunk->location.base()};
    ASSIGN_OR_RETURN(const Readability own, OfFrame(chunk->location));
    if (base == ChunkId{}) return own;
    ASSIGN_OR_RETURN(chunk, chunks_.Require(base));
    ASSIGN_OR_RETURN(const Readability of_base, OfFrame(chunk->location));
    return std::max(own, of_base);
  }

  absl::StatusOr<Readability> OfFrame(const pb::ChunkLocation& at) {
    if (at.corrupt()) return Readability::kLost;
    const StripeId stripe{at.stripe()};
    if (gaps_.Find(stripe) == nullptr) {
      ASSIGN_OR_RETURN(const auto record, reader_.Require<pb::StripeRecord>(keys::Stripe(stripe)));
      const auto beyond_parity = [&](uint64_t shards) {
        return std::popcount(shards) > ParityShards(record.stripe()) ? shards : 0;
      };
      gaps_.Put(stripe,
                {beyond_parity(nodes_.Unreadable(record)), beyond_parity(nodes_.Lost(record))});
    }
    const Gaps& gaps = *gaps_.Find(stripe);
    const uint64_t bit = ShardBit(at.shard());
    if ((gaps.for_good & bit) != 0) return Readability::kLost;
    return (gaps.now & bit) != 0 ? Readability::kUnavailable : Readability::kReadable;
  }

  const Reader& reader_;
  const NodeMap& nodes_;
  ChunkRecords chunks_{reader_};
  LruCache<StripeId, Gaps> gaps_{65'536};
};

}  // namespace

absl::Status ForEachFileReadability(const Reader& reader, const NodeMap& nodes,
                                    const std::function<bool(InodeId, Readability)>& visit) {
  ReadabilityFinder finder(reader, nodes);
  Readability readability{};
  const auto is_affected = [&](const pb::InodeRecord& file) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(readability, finder.OfFile(file));
    return readability != Readability::kReadable;
  };
  return SearchFiles(reader,
                     {is_affected, [&](InodeId file, bool) { return visit(file, readability); }});
}

}  // namespace evenfs::server
