#include "common/chunk/frame.h"
#include "server/auth/confined_marks.h"
#include "server/chunks/slices.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/maintenance/jobs/unpacking.h"
#include "server/namespace/file_search.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kSlicesInTurn = 1 << 18;

// For each scope that has any: the chunks that its mounts cannot read.
using Withheld = std::map<Scope, Unpacking>;

absl::Status FindWithheld(Job& job, const Reader& reader, Scope scope, Withheld& withheld) {
  ChunkRecords records(reader);
  uint64_t slices = 0;
  absl::Status status;
  const auto check = [&](const FileSlice& slice) {
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, records.Require(slice.chunk));
    if (chunk->scope != scope && !IsLone(chunk->location))
      RETURN_IF_ERROR(withheld[scope].Add(slice.chunk, records));
    return ++slices % kSlicesInTurn == 0 ? job.Yield() : absl::OkStatus();
  };
  // No file counts as a match, so that a tree block which snapshots share is searched only once.
  const auto look = [&](const pb::InodeRecord& file) -> absl::StatusOr<bool> {
    RETURN_IF_ERROR(
        VisitSlices(reader, file, 0, file.attributes().size(),
                    [&](const FileSlice& slice) { return (status = check(slice)).ok(); }));
    RETURN_IF_ERROR(status);
    return false;
  };
  return SearchFilesOf(reader, scope, {look, [](InodeId, bool) { return true; }});
}

// Looks at one state of the store, and records the result. Marks that were made since then stay.
absl::StatusOr<Withheld> SurveyConfined(Job& job, bool only_marked) {
  const std::unique_ptr<Reader> reader = job.metadata().Snapshot();
  ASSIGN_OR_RETURN(const auto counters, reader->Require<pb::VolumeCounters>(keys::kVolumeCounters));
  ASSIGN_OR_RETURN(const std::set<Scope> scopes, ListScopesToMark(*reader));
  Withheld withheld;
  for (const Scope scope : scopes) {
    ASSIGN_OR_RETURN(const auto mark, reader->Get(keys::ConfinedMark(scope)));
    if (mark || !only_marked) RETURN_IF_ERROR(FindWithheld(job, *reader, scope, withheld));
  }
  uint64_t chunks = 0;
  for (const auto& [scope, unpacking] : withheld) chunks += unpacking.chunks().size();
  job.progress().set_withheld_chunks(chunks);
  RETURN_IF_ERROR(job.metadata().CommitOrDefer([&](Transaction& transaction) {
    const auto delete_if_done = [&](std::string_view key,
                                    std::string_view value) -> absl::StatusOr<bool> {
      ASSIGN_OR_RETURN(const auto mark, ParseRecord<pb::ConfinedMark>(key, value));
      if (mark.commit() <= counters.confined_marked_commit() &&
          !withheld.contains(Scope{keys::LastNumber(key)}))
        transaction.Delete(std::string(key));
      return true;
    };
    RETURN_IF_ERROR(transaction.Scan(keys::kAllConfinedMarks, "", delete_if_done));
    for (const auto& [scope, unpacking] : withheld) {
      ASSIGN_OR_RETURN(const auto mark, transaction.Get(keys::ConfinedMark(scope)));
      if (!mark) transaction.Put(keys::ConfinedMark(scope), pb::ConfinedMark());
    }
    transaction.counters().set_confined_checked_commit(counters.confined_marked_commit());
    transaction.counters().set_withheld_chunks(chunks);
    return absl::OkStatus();
  }));
  return withheld;
}

}  // namespace

absl::Status RepackForConfined(Job& job, const RelocationContext& context) {
  // Another job may move a chunk between the survey and the rewrite, so there are several rounds.
  // Their number is limited, since a writer may keep adding chunks.
  constexpr int kMaxRounds = 3;
  if (!job.metadata().volume().encrypted() || job.order().dry_run()) return absl::OkStatus();
  for (int round = 0;; ++round) {
    const bool only_marked = round > 0 || job.order().kind() != pb::JOB_KIND_GC;
    ASSIGN_OR_RETURN(const Withheld withheld, SurveyConfined(job, only_marked));
    if (withheld.empty() || !context.HasKeyHolderFor(job) || round == kMaxRounds)
      return absl::OkStatus();
    const uint64_t before = job.progress().rewritten_bytes();
    for (const auto& [scope, unpacking] : withheld)
      RETURN_IF_ERROR(unpacking.Run(job, context, "making a confined directory readable"));
    if (job.progress().rewritten_bytes() == before) round = kMaxRounds - 1;
  }
}

}  // namespace evenfs::server
