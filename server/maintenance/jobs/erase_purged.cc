#include "absl/container/flat_hash_set.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/purge_marks.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

// A chunk whose record has been dropped counts too, since its bytes may still lie in a stripe.
absl::StatusOr<ChunkSet> FindUnreferenced(const Reader& reader) {
  ChunkSet unreferenced;
  ChunkRecords records(reader);
  RETURN_IF_ERROR(ForEachPurgeMark(reader, keys::kAllPurgeMarks, [&](ChunkId chunk) {
    ASSIGN_OR_RETURN(const ChunkReferenceCounts* counts, records.CountsOfBlock(BlockOf(chunk)));
    if (counts->at(SlotOf(chunk)) == 0) unreferenced.Add(chunk);
    return absl::OkStatus();
  }));
  return unreferenced;
}

// Visits the stripes to which the chunks were ever written. A chunk that has been stored again has
// left its bytes in the earlier stripe.
absl::Status ForEachCopy(const Reader& reader, const ChunkSet& chunks,
                         const std::function<void(ChunkId, StripeId)>& visit) {
  return reader.Scan(keys::kAllStripeChunks, "",
                     [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
                       ASSIGN_OR_RETURN(const auto list, ParseRecord<pb::StripeChunks>(key, value));
                       for (const uint64_t chunk : list.chunks()) {
                         if (chunks.Has(ChunkId{chunk}))
                           visit(ChunkId{chunk}, StripeId{keys::LastNumber(key)});
                       }
                       return true;
                     });
}

absl::Status RewriteStripes(Job& job, const RelocationContext& context,
                            const std::function<bool(const pb::StripeRecord&)>& is_wanted) {
  const auto rank = [&](const pb::StripeRecord& record, const NodeMap& nodes) {
    const bool can_go = record.live_bytes() == 0 || nodes.SpareNodes(record) >= 0;
    return can_go && is_wanted(record) ? std::optional(0) : std::nullopt;
  };
  const auto choose_action = [](const pb::StripeRecord& record, NodeMap&) {
    using enum StripeAction::Rewrite;
    return StripeAction{.rewrite = record.live_bytes() > 0 ? kYes : kNo};
  };
  return Relocate(job, context, {rank, choose_action, /*frees_space=*/true});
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

// Nothing records which file such data belonged to, so this rewrites every stripe that has any.
absl::Status EraseAllDeleted(Job& job, const RelocationContext& context) {
  const uint64_t end = context.planner.NextSerial();
  const auto has_dead_data = [&](const pb::StripeRecord& record) {
    const pb::Stripe& stripe = record.stripe();
    uint64_t data_bytes = 0;
    for (int index = 0; std::cmp_less(index, stripe.data_shards()); ++index)
      data_bytes += stripe.shards(index).length();
    return !stripe.has_backup() && stripe.id() < end && record.live_bytes() < data_bytes;
  };
  RETURN_IF_ERROR(RewriteStripes(job, context, has_dead_data));
  uint64_t left = 0;
  RETURN_IF_ERROR(
      job.Survey([&](const pb::StripeRecord& record) { left += has_dead_data(record) ? 1 : 0; }));
  ASSIGN_OR_RETURN(const bool swept, SweepEveryNode(job, context));
  if (swept && left == 0) return absl::OkStatus();
  return Error(
      Code::kAborted, "not all deleted data could be erased: {}",
      job.progress().problem().empty() ? "some is still in use" : job.progress().problem());
}

absl::Status EraseUnreferenced(Job& job, const RelocationContext& context) {
  ASSIGN_OR_RETURN(const ChunkSet chunks, FindUnreferenced(*job.metadata().Snapshot()));
  if (chunks.empty()) return absl::OkStatus();
  absl::flat_hash_set<StripeId> stripes;
  RETURN_IF_ERROR(ForEachCopy(*job.metadata().Snapshot(), chunks,
                              [&](ChunkId, StripeId stripe) { stripes.insert(stripe); }));
  RETURN_IF_ERROR(RewriteStripes(job, context, [&](const pb::StripeRecord& record) {
    return stripes.contains(StripeId{record.stripe().id()});
  }));
  // A chunk that a batch had pinned has been copied to a new stripe, and keeps its mark.
  ChunkSet left;
  RETURN_IF_ERROR(ForEachCopy(*job.metadata().Snapshot(), chunks,
                              [&](ChunkId chunk, StripeId) { left.Add(chunk); }));
  ChunkSet gone;
  RETURN_IF_ERROR(
      ForEachPurgeMark(*job.metadata().Snapshot(), keys::kAllPurgeMarks, [&](ChunkId chunk) {
        if (chunks.Has(chunk) && !left.Has(chunk)) gone.Add(chunk);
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
                          [&](ChunkId) {
                            progress.set_unerased_chunks(progress.unerased_chunks() + 1);
                            return absl::OkStatus();
                          });
}

}  // namespace evenfs::server
