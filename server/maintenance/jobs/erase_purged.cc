#include "common/chunk/frame.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/purge_marks.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/maintenance/jobs/unpacking.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {

namespace {

// Returns the marked chunks that no file has. A chunk whose record has been dropped counts too,
// since its bytes may still lie in a stripe. The bases of those chunks are marked and returned too,
// unless a file has them.
absl::StatusOr<ChunkSet> FindUnreferenced(Metadata& metadata) {
  const std::unique_ptr<Reader> reader = metadata.Snapshot();
  ChunkRecords records(*reader);
  ChunkSet unreferenced;
  std::map<uint64_t, ChunkSet> bases_by_purge;
  RETURN_IF_ERROR(ForEachPurgeMark(*reader, keys::kAllPurgeMarks, [&](ChunkId id, uint64_t purge) {
    ASSIGN_OR_RETURN(const ChunkUses uses, records.Uses(id));
    if (uses.slices > 0) return absl::OkStatus();
    unreferenced.Add(id);
    ASSIGN_OR_RETURN(const ChunkId base, FindBaseWithoutFile(id, records));
    if (base == ChunkId{}) return absl::OkStatus();
    unreferenced.Add(base);
    bases_by_purge[purge].Add(base);
    return absl::OkStatus();
  }));
  for (const auto& [purge, bases] : bases_by_purge)
    RETURN_IF_ERROR(AddPurgeMarks(metadata, purge, bases));
  return unreferenced;
}

// Leaves out those that have come into use again, or that a delta still needs.
absl::StatusOr<ChunkSet> KeepUnused(const Reader& reader, const ChunkSet& chunks) {
  ChunkRecords records(reader);
  ChunkSet unused;
  RETURN_IF_ERROR(ForEachPurgeMark(reader, keys::kAllPurgeMarks, [&](ChunkId id, uint64_t) {
    ASSIGN_OR_RETURN(const ChunkUses uses, records.Uses(id));
    if (chunks.Has(id) && !uses.any()) unused.Add(id);
    return absl::OkStatus();
  }));
  return unused;
}

// Stores whole every live delta whose base no file has and `is_doomed` picks, so that nothing needs
// those bases any more.
absl::Status DissolveDeltas(Job& job, const RelocationContext& context,
                            const std::function<bool(ChunkId base)>& is_doomed) {
  if (job.metadata().counters().kept_base_bytes() == 0) return absl::OkStatus();
  const std::unique_ptr<Reader> reader = job.metadata().Snapshot();
  ChunkRecords records(*reader);
  Unpacking deltas;
  std::vector<ChunkId> listed;
  uint64_t seen = 0;
  RETURN_IF_ERROR(ForEachChunk(*reader, [&](ChunkId id, const ChunkRecord& chunk) {
    constexpr uint64_t kChunksInTurn = 1 << 20;
    if (++seen % kChunksInTurn == 0) RETURN_IF_ERROR(job.Yield());
    const ChunkId base{chunk.location.base()};
    if (base == ChunkId{} || !is_doomed(base)) return absl::OkStatus();
    ASSIGN_OR_RETURN(const ChunkUses uses, records.Uses(id));
    ASSIGN_OR_RETURN(const ChunkUses uses_of_base, records.Uses(base));
    if (!uses.any() || uses_of_base.slices > 0) return absl::OkStatus();
    listed.push_back(id);
    return deltas.Add(id, records);
  }));
  RETURN_IF_ERROR(deltas.Run(job, context, "storing whole the deltas that need this data"));
  if (!job.progress().problem().empty()) return absl::OkStatus();
  const std::unique_ptr<Reader> later = job.metadata().Snapshot();
  for (ChunkRecords now(*later); const ChunkId id : listed) {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, now.Find(id));
    if (chunk == nullptr || !IsDelta(chunk->location)) continue;
    job.Note(
        "other data is stored as a delta of it, and could not be rewritten; if 'evenfs status "
        "--files' lists damaged files, back them up again or purge them");
    break;
  }
  return absl::OkStatus();
}

// Where the bytes of some chunks may be.
struct Copies {
  StripeSet stripes;
  ChunkSet listed;              // Those of the chunks that one of the stripes lists.
  bool has_incomplete = false;  // One of the stripes may have any of the chunks.
};

// Finds the stripes to which the chunks were ever written. A chunk that has been stored again has
// left its bytes in the earlier stripe.
absl::StatusOr<Copies> FindCopies(const Reader& reader, const ChunkSet& chunks) {
  Copies copies;
  const auto search = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(const auto list, ParseRecord<pb::StripeChunks>(key, value));
    bool found = list.incomplete();
    copies.has_incomplete |= list.incomplete();
    for (const uint64_t chunk : list.chunks()) {
      if (!chunks.Has(ChunkId{chunk})) continue;
      copies.listed.Add(ChunkId{chunk});
      found = true;
    }
    if (found) copies.stripes.insert(StripeId{keys::LastNumber(key)});
    return true;
  };
  RETURN_IF_ERROR(reader.Scan(keys::kAllStripeChunks, "", search));
  return copies;
}

// Returns false, and notes why, if a node may still have a shard that nothing needs.
absl::StatusOr<bool> SweepEveryNode(Job& job, const RelocationContext& context) {
  ASSIGN_OR_RETURN(const NodeMap before, job.CurrentNodes());
  const auto nodes = before.all();
  if (const auto down = std::ranges::find_if(nodes, IsUnexpectedlyDown); down != nodes.end()) {
    job.Note(down->record().description().name() + " is down");
    return false;
  }
  const std::string earlier_problem = std::exchange(*job.progress().mutable_problem(), "");
  RETURN_IF_ERROR(context.sweeper.SweepAll(job));
  ASSIGN_OR_RETURN(const NodeMap after, job.CurrentNodes());
  if (before.signature() != after.signature()) job.Note("a node came or went meanwhile");
  if (!job.progress().problem().empty()) return false;
  job.Note(earlier_problem);
  return true;
}

// Whether the stripe has any bytes that no file has.
absl::StatusOr<bool> HasDeletedData(const Reader& reader, const pb::Stripe& stripe) {
  ASSIGN_OR_RETURN(const auto chunks, ChunksOf(reader, StripeId{stripe.id()}));
  const RepackRules rules;
  uint64_t kept_bytes = 0;
  for (const Piece& piece : SplitIntoPieces(
           chunks,
           {.rules = rules, .is_live = [](const auto& chunk) { return chunk.uses.slices > 0; }})) {
    if (!piece.lacks_repacking) kept_bytes += piece.stored_bytes;
  }
  uint64_t data_bytes = 0;
  for (int index = 0; std::cmp_less(index, stripe.data_shards()); ++index)
    data_bytes += stripe.shards(index).length();
  return kept_bytes < data_bytes;
}

// Returns the stripes with ids below `end` that have any bytes which no file has.
absl::StatusOr<StripeSet> FindDeletedData(Job& job, uint64_t end) {
  const std::unique_ptr<Reader> reader = job.metadata().Snapshot();
  StripeSet stripes;
  uint64_t seen = 0;
  RETURN_IF_ERROR(ForEachStripe(
      *reader, StripeId{}, [&](const pb::StripeRecord& record) -> absl::StatusOr<bool> {
        constexpr uint64_t kStripesInTurn = 1024;
        if (record.stripe().has_backup() || record.stripe().id() >= end) return true;
        ASSIGN_OR_RETURN(const bool found, HasDeletedData(*reader, record.stripe()));
        if (found) stripes.insert(StripeId{record.stripe().id()});
        if (++seen % kStripesInTurn == 0) RETURN_IF_ERROR(job.Yield());
        return true;
      }));
  return stripes;
}

// Nothing records which file such data belonged to, so this rewrites every stripe that has any.
absl::Status EraseAllDeleted(Job& job, const RelocationContext& context) {
  RETURN_IF_ERROR(DissolveDeltas(job, context, [](ChunkId) { return true; }));
  const uint64_t end = context.planner.NextSerial();
  ASSIGN_OR_RETURN(const StripeSet stripes, FindDeletedData(job, end));
  RETURN_IF_ERROR(RewriteStripes(job, context, stripes));
  ASSIGN_OR_RETURN(const StripeSet left, FindDeletedData(job, end));
  const bool needed_as_bases = job.metadata().counters().kept_base_bytes() > 0;
  ASSIGN_OR_RETURN(const bool swept, SweepEveryNode(job, context));
  if (swept && left.empty() && !needed_as_bases) return absl::OkStatus();
  return Error(
      Code::kAborted, "not all deleted data could be erased: {}",
      job.progress().problem().empty() ? "some is still in use" : job.progress().problem());
}

absl::Status EraseUnreferenced(Job& job, const RelocationContext& context) {
  ASSIGN_OR_RETURN(ChunkSet chunks, FindUnreferenced(job.metadata()));
  if (chunks.empty()) return absl::OkStatus();
  RETURN_IF_ERROR(DissolveDeltas(job, context, [&](ChunkId base) { return chunks.Has(base); }));
  ASSIGN_OR_RETURN(chunks, KeepUnused(*job.metadata().Snapshot(), chunks));
  if (chunks.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Copies copies, FindCopies(*job.metadata().Snapshot(), chunks));
  RETURN_IF_ERROR(RewriteStripes(job, context, copies.stripes));
  // A chunk that a batch had pinned has been copied to a new stripe, and keeps its mark.
  ASSIGN_OR_RETURN(const Copies left, FindCopies(*job.metadata().Snapshot(), chunks));
  if (left.has_incomplete) return absl::OkStatus();
  ChunkSet gone;
  RETURN_IF_ERROR(ForEachPurgeMark(*job.metadata().Snapshot(), keys::kAllPurgeMarks,
                                   [&](ChunkId chunk, uint64_t) {
                                     if (chunks.Has(chunk) && !left.listed.Has(chunk))
                                       gone.Add(chunk);
                                     return absl::OkStatus();
                                   }));
  ASSIGN_OR_RETURN(const bool swept, gone.empty() ? false : SweepEveryNode(job, context));
  return swept ? RemovePurgeMarks(job.metadata(), gone) : absl::OkStatus();
}

}  // namespace

absl::Status ErasePurged(Job& job, const RelocationContext& context) {
  if (!job.order().dry_run()) RETURN_IF_ERROR(EraseUnreferenced(job, context));
  if (job.order().purge() != 0 && job.order().deep() && !job.order().dry_run())
    RETURN_IF_ERROR(EraseAllDeleted(job, context));
  pb::JobProgress& progress = job.progress();
  return ForEachPurgeMark(*job.metadata().Snapshot(), keys::PurgeMarksOf(job.order().purge()),
                          [&](ChunkId, uint64_t) {
                            progress.set_unerased_chunks(progress.unerased_chunks() + 1);
                            return absl::OkStatus();
                          });
}

}  // namespace evenfs::server
