#include "server/verification/chunk_lists.h"

#include <sys/stat.h>

#include "absl/container/btree_set.h"
#include "common/base/deadline.h"
#include "common/base/limits.h"
#include "common/chunk/frame.h"
#include "common/chunk/run_length.h"
#include "server/chunks/chunk_index.h"
#include "server/chunks/purge_marks.h"
#include "server/chunks/recipes.h"
#include "server/chunks/slices.h"
#include "server/history/series.h"
#include "server/namespace/paths.h"
#include "server/namespace/tree_walk.h"
#include "server/store/blocks/tree_cursor.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Collects the lowest chunk ids, from some id on, that lie in the sample.
class ChunkLister {
 public:
  ChunkLister(const Reader& reader, const pb::ListChunksRequest& request, uint32_t sample_begin,
              const std::function<bool()>& cancelled)
      : reader_(reader),
        request_(request),
        sample_begin_(sample_begin),
        deadline_(absl::InfiniteDuration(), cancelled) {}

  absl::Status AddTree(const pb::InodeRecord& top) {
    if (!S_ISDIR(top.attributes().mode())) return AddFile(top);
    for (TreeWalk walk(reader_, InodeId{top.attributes().inode()});;) {
      ASSIGN_OR_RETURN(const auto step, walk.Next());
      if (!step) return absl::OkStatus();
      RETURN_IF_ERROR(AddFile(step->inode));
    }
  }

  // Adds what `names` lead to from the snapshot's root. Returns false if it has no such thing.
  absl::StatusOr<bool> AddPartOf(const pb::Snapshot& snapshot, std::span<const std::string> names) {
    if (names.empty() && snapshot.has_tree()) {
      RETURN_IF_ERROR(AddSharedSnapshot(snapshot));
      return true;
    }
    ASSIGN_OR_RETURN(const InodeId part, FollowNames(reader_, InodeId{snapshot.root()}, names));
    if (part == kNoInode) return false;
    ASSIGN_OR_RETURN(const auto top, reader_.Require<pb::InodeRecord>(keys::Inode(part)));
    RETURN_IF_ERROR(AddTree(top));
    return true;
  }

  absl::Status AddSharedSnapshot(const pb::Snapshot& snapshot) {
    const StoredBlocks blocks(reader_);
    for (TreeCursor cursor(blocks, snapshot.tree()); cursor.head() != nullptr;) {
      const pb::TreeItem& item = *cursor.head();
      if (item.has_page()) {
        ASSIGN_OR_RETURN(const Slices slices, SlicesOf(reader_, item.page()));
        for (const Slice& slice : slices) Add(slice.chunk);
      }
      if (!item.has_tree() || entered_.Find(item.tree().hash()) != nullptr) {
        cursor.Skip();
        continue;
      }
      RETURN_IF_ERROR(deadline_.Check());
      entered_.Put(item.tree().hash(), true);
      RETURN_IF_ERROR(cursor.Enter());
    }
    return absl::OkStatus();
  }

  void Describe(pb::ListChunksResponse& response) const {
    for (uint64_t previous = 0; const auto& [block, bits] : chunks_.blocks()) {
      response.add_block_steps(block - std::exchange(previous, block));
      response.add_bits(bits);
    }
    response.set_next(Raw(end_));
  }

 private:
  absl::Status AddFile(const pb::InodeRecord& file) {
    RETURN_IF_ERROR(deadline_.Check());
    return VisitSlices(reader_, file, 0, file.attributes().size(), [&](const FileSlice& slice) {
      Add(slice.chunk);
      return true;
    });
  }

  // Neighbouring chunks share frames, so a sample takes whole blocks of them. Stepping round the
  // ring by the golden ratio spreads consecutive blocks evenly.
  bool IsInSample(ChunkId chunk) const {
    constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
    const uint64_t place = (BlockOf(chunk) * kGoldenRatio >> 32) * kWholeSample >> 32;
    return request_.sample() == 0 ||
           (place + kWholeSample - sample_begin_) % kWholeSample < request_.sample();
  }

  void Add(ChunkId chunk) {
    constexpr size_t kMaxBlocks = 2'000'000;
    if (Raw(chunk) < request_.from() || (end_ != ChunkId{} && chunk >= end_) || !IsInSample(chunk))
      return;
    chunks_.Add(chunk);
    if (chunks_.blocks().size() <= kMaxBlocks) return;
    end_ = ChunkAt(chunks_.blocks().rbegin()->first, 0);
    chunks_.DropLastBlock();
  }

  const Reader& reader_;
  const pb::ListChunksRequest& request_;
  const uint32_t sample_begin_;
  const Deadline deadline_;
  ChunkSet chunks_;
  ChunkId end_{};  // If not 0, the chunks from here on are left for the next list.
  LruCache<std::string, bool> entered_{262'144};
};

// Builds the description of some chunks, in the order of their ids.
class ChunkDescriber {
 public:
  ChunkDescriber(const Reader& reader, Scope scope) : reader_(reader), scope_(scope) {}

  absl::Status Add(ChunkId id, pb::DescribeChunksRequest::Extent extent) {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, records_.Find(id));
    if (chunk == nullptr) return absl::OkStatus();
    if (scope_ != Scope{} && chunk->scope != scope_) {
      described_.set_foreign_chunks(described_.foreign_chunks() + 1);
      return absl::OkStatus();
    }
    ids_.insert(id);
    const pb::ChunkLocation& at = chunk->location;
    if (extent == pb::DescribeChunksRequest::WITH_BASES && IsDelta(at))
      ids_.insert(ChunkId{at.base()});
    if (extent == pb::DescribeChunksRequest::WITH_FRAMES && !IsLone(at) && !IsDelta(at))
      frames_[StripeId{at.stripe()}].emplace(at.shard(), at.offset());
    return absl::OkStatus();
  }

  absl::StatusOr<pb::DescribedChunks> Finish(bool only_base_ids) {
    for (const auto& [stripe, places] : frames_) {
      ASSIGN_OR_RETURN(const auto chunks, ChunksOf(reader_, stripe));
      for (const auto& [id, record, uses] : chunks) {
        if (uses.any() && places.contains({record.location.shard(), record.location.offset()}))
          ids_.insert(id);
      }
    }
    for (const ChunkId id : ids_) RETURN_IF_ERROR(Describe(id, only_base_ids));
    ASSIGN_OR_RETURN(const auto counters,
                     reader_.Require<pb::VolumeCounters>(keys::kVolumeCounters));
    if (scope_ == Scope{}) described_.set_next_chunk(counters.next_chunk());
    return std::move(described_);
  }

 private:
  absl::Status Describe(ChunkId id, bool only_base_id) {
    ASSIGN_OR_RETURN(const ChunkRecord* record, records_.Find(id));
    if (record == nullptr) return absl::OkStatus();
    pb::DescribedChunks::Chunk& chunk = *described_.add_chunks();
    chunk.set_id(Raw(id));
    chunk.mutable_location()->set_base(record->location.base());
    if (only_base_id) return absl::OkStatus();
    *chunk.mutable_location() = record->location;
    chunk.mutable_fingerprint()->assign(record->fingerprint.bytes());
    chunk.set_sketch(Raw(record->sketch));
    ASSIGN_OR_RETURN(const ChunkUses uses, records_.Uses(id));
    chunk.set_is_unused(!uses.any());
    if (!stripes_.insert(chunk.location().stripe()).second) return absl::OkStatus();
    ASSIGN_OR_RETURN(const auto stored, reader_.Require<pb::StripeRecord>(
                                            keys::Stripe(StripeId{chunk.location().stripe()})));
    *described_.add_stripes() = stored.stripe();
    const uint64_t scope = stored.stripe().scope();
    if (scope == 0 || !scopes_.insert(scope).second) return absl::OkStatus();
    if (std::string path = PathOf(reader_, InodeId{scope}); path.starts_with('/'))
      (*described_.mutable_scope_paths())[scope] = std::move(path);
    return absl::OkStatus();
  }

  const Reader& reader_;
  const Scope scope_;
  ChunkRecords records_{reader_};
  absl::btree_set<ChunkId> ids_;
  // The shard and the offset of each shared frame whose chunks are wanted.
  std::map<StripeId, absl::flat_hash_set<std::pair<uint32_t, uint32_t>>> frames_;
  absl::flat_hash_set<uint64_t> stripes_;
  absl::flat_hash_set<uint64_t> scopes_;
  pb::DescribedChunks described_;
};

}  // namespace

absl::Status ListChunks(const Reader& reader, Scope scope, const pb::ListChunksRequest& request,
                        const std::function<bool()>& cancelled, pb::ListChunksResponse& response) {
  ASSIGN_OR_RETURN(const FoundPlace place, FindPlace(reader, scope, request.place()));
  ASSIGN_OR_RETURN(const auto last,
                   reader.Find<pb::Verification>(keys::Verification(place.path())));
  if (last) response.set_sample_begin((last->sample_begin() + last->sample()) % kWholeSample);
  ChunkLister lister(reader, request, response.sample_begin(), cancelled);
  ASSIGN_OR_RETURN(const auto catalog, SnapshotCatalog::Of(reader));
  const bool is_history = place.exists() && place.inode() == kSnapshotDirectoryInode;
  ASSIGN_OR_RETURN(const FoundPlace source, is_history ? FindPlace(reader, scope, {}) : place);
  bool has_snapshots = is_history;
  for (const Series& series : FindSeries(*catalog, scope, source)) {
    for (const pb::Snapshot* snapshot : series.snapshots) {
      const absl::StatusOr<bool> added = lister.AddPartOf(*snapshot, series.down_to_place);
      RETURN_IF_ERROR(Annotate(added.status(), snapshot->name()));
      has_snapshots |= *added;
    }
  }
  if (!has_snapshots || (place.exists() && !is_history)) {
    ASSIGN_OR_RETURN(const pb::InodeRecord top, RequireInode(reader, place));
    RETURN_IF_ERROR(lister.AddTree(top));
  }
  lister.Describe(response);
  return absl::OkStatus();
}

absl::StatusOr<pb::DescribedChunks> DescribeChunks(const Reader& reader, Scope scope,
                                                   const pb::DescribeChunksRequest& request) {
  ASSIGN_OR_RETURN(const std::vector<ChunkId> ids,
                   DecodeIdRuns(request.chunks(), kMaxChunksInCall));
  ChunkDescriber describer(reader, scope);
  for (const ChunkId id : ids) RETURN_IF_ERROR(describer.Add(id, request.extent()));
  return describer.Finish(request.extent() == pb::DescribeChunksRequest::BASE_IDS);
}

}  // namespace evenfs::server
