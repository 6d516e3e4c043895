#include "server/verification/findings.h"

#include "common/base/clock.h"
#include "common/base/deadline.h"
#include "common/base/limits.h"
#include "common/chunk/run_length.h"
#include "server/chunks/chunk_table.h"
#include "server/history/content_holders.h"
#include "server/namespace/file_search.h"
#include "server/namespace/paths.h"
#include "server/namespace/place.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {

absl::Status FindAffected(const Reader& reader, Scope scope, const pb::FindAffectedRequest& request,
                          const std::function<bool()>& cancelled,
                          pb::FindAffectedResponse& response) {
  constexpr size_t kMaxBytesOfPaths = 16 * kMiB;
  ASSIGN_OR_RETURN(const std::vector<ChunkId> ids,
                   DecodeIdRuns(request.chunks(), kMaxAffectedChunks));
  ChunkSet chunks;
  for (const ChunkId id : ids) chunks.Add(id);
  const Deadline deadline(absl::InfiniteDuration(), cancelled);
  const auto is_affected = [&](const pb::InodeRecord& file) -> absl::StatusOr<bool> {
    RETURN_IF_ERROR(deadline.Check());
    return HasAnyChunk(reader, file, chunks);
  };
  size_t bytes = 0;
  const auto note = [&](InodeId file, bool matched) {
    response.set_more_paths(matched && bytes > kMaxBytesOfPaths);
    if (matched && !response.more_paths())
      bytes += (*response.add_paths() = PathOf(reader, file)).size();
    return !response.more_paths();
  };
  return scope == Scope{} ? SearchFiles(reader, {is_affected, note})
                          : SearchFilesOf(reader, scope, {is_affected, note});
}

absl::Status MarkDamage(Transaction& transaction, const pb::MarkDamageRequest& request) {
  ChunkTable table(transaction);
  ChunkRecords records(transaction.base());
  for (const pb::MarkDamageRequest::Finding& finding : request.findings()) {
    const StripeId stripe{finding.stripe()};
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, records.Find(ChunkId{finding.chunk()}));
    if (chunk == nullptr || chunk->location.stripe() != Raw(stripe) || chunk->location.corrupt())
      continue;
    uint64_t shards = ShardBit(chunk->location.shard());
    if (finding.parity_is_right()) {
      RETURN_IF_ERROR(table.stripes().MarkForged(stripe, shards));
      continue;
    }
    ASSIGN_OR_RETURN(const pb::StripeRecord* record, table.stripes().Find(stripe));
    if (record == nullptr) continue;
    // The parity agrees with the wrong bytes, as when a deep scrub finds such a chunk.
    for (int index = static_cast<int>(record->stripe().data_shards());
         index < record->stripe().shards_size(); ++index)
      shards |= ShardBit(index);
    RETURN_IF_ERROR(table.stripes().MarkShards(stripe, record->damaged_shards(),
                                               record->wrong_shards() | shards));
    RETURN_IF_ERROR(table.MarkCorrupt(ChunkId{finding.chunk()}, stripe));
  }
  return table.Flush();
}

absl::StatusOr<std::vector<pb::Verification>> ReadVerifications(const Reader& reader) {
  ASSIGN_OR_RETURN(auto all, reader.All<pb::Verification>(keys::kAllVerifications));
  std::ranges::sort(all, {}, [](const pb::Verification& run) {
    return std::pair(-run.seconds(), std::string_view(run.path()));
  });
  return all;
}

absl::Status RecordVerification(Transaction& transaction, Scope scope,
                                const pb::EndVerificationRequest& request) {
  constexpr size_t kMaxVerifications = 1000;
  constexpr size_t kMaxPathBytes = 4096;
  ASSIGN_OR_RETURN(const FoundPlace place, FindPlace(transaction, scope, request.place()));
  pb::Verification outcome = request.outcome();
  outcome.DiscardUnknownFields();
  outcome.set_path(place.path());
  outcome.set_seconds(SecondsNow());
  if (outcome.path().size() > kMaxPathBytes)
    return absl::FailedPreconditionError("the path is too long");
  ASSIGN_OR_RETURN(std::vector<pb::Verification> others, ReadVerifications(transaction));
  std::erase_if(others, [&](const pb::Verification& each) {
    return each.path() == outcome.path() || each.path() == "/";
  });
  if (others.size() >= kMaxVerifications)
    transaction.Delete(keys::Verification(others.back().path()));
  transaction.Put(keys::Verification(outcome.path()), outcome);
  return absl::OkStatus();
}

}  // namespace evenfs::server
