#include "server/sessions/commit/batch.h"

#include <spdlog/spdlog.h>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/chunk/run_length.h"
#include "server/auth/confined_marks.h"
#include "server/chunks/conflict.h"
#include "server/nodes/pool_records.h"
#include "server/sessions/commit/batch_limits.h"
#include "server/sessions/commit/changes.h"
#include "server/sessions/commit/expand_hints.h"
#include "server/sessions/commit/merge.h"
#include "server/sessions/mount_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Each merge may turn out to need further leases, and is then tried again.
constexpr int kMaxCommitAttempts = 8;

// The inputs of one attempt to commit a batch.
struct Attempt {
  const Pins& pins;
  const NodeSet& up;
  Scope scope{};
  size_t ids_wanted = 0;  // The mount wants the ids of this many chunks, from the first.
  bool leases_expired = false;
  bool merging = false;
  Leases needed;
  bool leased = false;  // The mount holds the `needed` leases.
};

// How an attempt has ended. Unless the batch was applied, the attempt changes nothing.
struct Outcome {
  enum Kind : uint8_t {
    kApplied,           // Now, or by an earlier call.
    kChunksMissing,     // The response says what the mount must store again.
    kLeasesLacking,     // The mount does not hold the attempt's leases.
    kMergeNeedsLeases,  // The merge changes inodes that the attempt's leases do not cover.
    kConflict,          // The batch does not start from what is stored, and must be merged.
    kRejected,          // The batch can never be committed as it is.
  };

  Kind kind = kApplied;
  absl::Status reason;         // The error to return if the response cannot explain the outcome.
  Leases needed;               // With kMergeNeedsLeases: all that the merge needs.
  std::set<InodeId> culprits;  // With kRejected: the inodes that are to blame, if that is known.
  bool number_taken = false;   // With kRejected: another batch was committed under its number.
};

// These errors come from checking the batch, and would recur at every retry. All others are faults
// of the server, which may be temporary.
bool IsFaultOfBatch(const absl::Status& status) {
  return absl::IsInvalidArgument(status) || absl::IsPermissionDenied(status) ||
         absl::IsFailedPrecondition(status);
}

// Adds the batch's stripes, and resolves each of its chunks to a stored chunk. Returns nullopt if a
// stripe is refused or a chunk is missing.
absl::StatusOr<std::optional<std::vector<ChunkTable::Chunk>>> AddChunks(
    const Reader& reader, const Attempt& attempt, const pb::CommitRequest& request,
    ChunkTable& table, pb::CommitResponse& response) {
  ChunkIndex index(reader, attempt.scope, attempt.up);
  for (const pb::Stripe& stripe : request.stripes()) {
    if (stripe.scope() != Raw(attempt.scope))
      return absl::PermissionDeniedError("a stripe is of another scope");
    ASSIGN_OR_RETURN(const bool nodes_remain, table.stripes().CanAdd(stripe));
    if (nodes_remain && index.IsReadable(stripe) &&
        attempt.pins.IsOpen({request.session(), request.batch()}, StripeId{stripe.id()})) {
      RETURN_IF_ERROR(table.AddStripe(stripe));
    } else {
      response.add_refused_stripes(stripe.id());
    }
  }
  if (!response.refused_stripes().empty()) return std::nullopt;
  std::vector<ChunkIndex::Lookup> offered;
  for (const pb::CommitRequest::Chunk& offer : request.chunks()) {
    ASSIGN_OR_RETURN(const PoolBinding stored_in, table.PoolStoredIn(offer));
    offered.push_back({Fingerprint::At(offer.fingerprint(), 0), BindingOf(offer), stored_in});
  }
  ASSIGN_OR_RETURN(const auto matches, index.Find(offered));
  std::set<uint64_t> refused;
  for (int i = 0; i < request.chunks_size(); ++i) {
    ASSIGN_OR_RETURN(const bool acceptable,
                     table.HasAcceptableForm(attempt.scope, request.chunks(i), matches[i], index));
    if (!acceptable) refused.insert(request.chunks(i).location().stripe());
  }
  response.mutable_refused_stripes()->Add(refused.begin(), refused.end());
  response.set_refused_forms(!refused.empty());
  if (!refused.empty()) return std::nullopt;
  std::vector<ChunkTable::Chunk> chunks;
  for (int i = 0; i < request.chunks_size(); ++i) {
    ASSIGN_OR_RETURN(const auto chunk, table.Resolve(attempt.scope, request.chunks(i), matches[i]));
    if (!chunk) return std::nullopt;
    chunks.push_back(*chunk);
  }
  return chunks;
}

absl::Status ApplyAndMark(Transaction& transaction, Scope scope, const pb::CommitRequest& changes,
                          std::span<const ChunkTable::Chunk> chunks, ChunkTable& table,
                          const std::string& mount, pb::CommitResponse& response) {
  RETURN_IF_ERROR(ApplyChanges(transaction, changes, chunks, table, mount, response));
  ASSIGN_OR_RETURN(ConfinedMarker marker, ConfinedMarker::Make(transaction, scope));
  RETURN_IF_ERROR(marker.MarkChanges(changes));
  response.set_marked_confined(marker.has_marked());
  return absl::OkStatus();
}

bool IsEarlyDeletion(const pb::CommitRequest& request) {
  return request.batch() == 0 && request.has_origin();
}

// Adds `needed` to `fenced`. Returns whether that added anything.
bool Extend(Leases& fenced, const Leases& needed) {
  if (fenced.contains(kWholeVolume)) return false;
  bool extended = false;
  for (const auto& [unit, rights] : needed) {
    extended |= !fenced[unit].Covers(rights);
    fenced[unit].Add(rights);
  }
  return extended;
}

// Returns the leases that the merged changes need. Inodes that the merge has created need none.
Leases LeasesForMerge(const Merged& merged) {
  Leases needed = LeasesFor(merged.changes);
  for (const InodeId conflict_inode : merged.conflict_inodes) {
    Rights& rights = needed[UnitOf(conflict_inode)];
    rights = Rights::To(rights.write & ~MaskOf(conflict_inode), /*exclusive=*/true);
  }
  return needed;
}

// Returns the outcome that keeps the merged changes from being applied, or nullopt if none does.
std::optional<Outcome> CheckMerged(const Attempt& attempt, const pb::CommitRequest& request,
                                   const Merged& merged) {
  // An older mount cannot set anything aside, so a rejection would block it forever.
  if (!merged.unkept.empty() && request.has_origin()) {
    return Outcome{
        .kind = Outcome::kRejected,
        .reason = absl::FailedPreconditionError(
            "the files that they link, rename or write to have been deleted or replaced"),
        .culprits = merged.unkept};
  }
  Leases needed = LeasesForMerge(merged);
  if (Leases fenced = attempt.needed; Extend(fenced, needed)) {
    return Outcome{.kind = Outcome::kMergeNeedsLeases,
                   .reason = absl::AbortedError("the merge needs further leases"),
                   .needed = std::move(needed)};
  }
  return std::nullopt;
}

// Applies a batch that is not a repeat. If particular inodes cause a failure, adds them to
// `culprits`.
absl::StatusOr<Outcome> ApplyNewBatch(Transaction& transaction, const Attempt& attempt,
                                      const pb::CommitRequest& request,
                                      const pb::MountRecord& record, std::set<InodeId>& culprits,
                                      pb::CommitResponse& response) {
  const std::string& mount = request.session().mount();
  Confinement confinement(transaction.base(), attempt.scope);
  RETURN_IF_ERROR(confinement.CheckBatch(request, culprits));
  if (!attempt.leased || attempt.leases_expired != record.expiry_open()) {
    return Outcome{.kind = Outcome::kLeasesLacking,
                   .reason = absl::AbortedError("this mount does not hold the leases yet")};
  }
  ChunkTable table(transaction);
  ASSIGN_OR_RETURN(const auto chunks,
                   AddChunks(transaction.base(), attempt, request, table, response));
  response.set_chunks_missing(!chunks);
  if (!chunks) return Outcome{.kind = Outcome::kChunksMissing};
  RETURN_IF_ERROR(ValidateExtents(transaction.base(), request, *chunks));
  std::vector<ChunkId> ids(attempt.ids_wanted);
  std::ranges::transform(std::span(*chunks).first(ids.size()), ids.begin(), &ChunkTable::Chunk::id);
  *response.mutable_chunk_ids() = EncodeIdRuns(ids);
  for (const auto& [pool, bytes] : request.spilled_bytes())
    RETURN_IF_ERROR(NoteSpill(transaction, PoolId{pool}, bytes));

  if (!attempt.merging) {
    const absl::Status status =
        ApplyAndMark(transaction, attempt.scope, request, *chunks, table, mount, response);
    // An older mount would not notice that its batch was merged.
    if (IsConflict(status) && request.has_origin()) return Outcome{.kind = Outcome::kConflict};
    RETURN_IF_ERROR(status);
    return Outcome();
  }
  const MergeOptions options{
      fmt::format(".conflict-{}-{}", mount.substr(0, 6), record.lease_expiries()),
      attempt.leases_expired};
  ASSIGN_OR_RETURN(const Merged merged, Merge(transaction, confinement, request, *chunks, options));
  if (std::optional<Outcome> obstacle = CheckMerged(attempt, request, merged))
    return *std::move(obstacle);
  for (const InodeId id : merged.unkept)
    spdlog::warn("mount {} loses a link to inode {}, which is gone", mount, Raw(id));
  response.set_merged(true);
  RETURN_IF_ERROR(
      ApplyAndMark(transaction, attempt.scope, merged.changes, *chunks, table, mount, response));
  return Outcome();
}

absl::StatusOr<Outcome> ApplyBatch(Transaction& transaction, const Attempt& attempt,
                                   const pb::CommitRequest& request, pb::CommitResponse& response) {
  ASSIGN_OR_RETURN(pb::MountRecord record, CheckSession(transaction, request.session()));
  response.set_commit(transaction.counters().last_commit());
  if (!IsEarlyDeletion(request) && request.batch() != record.last_batch() + 1) {
    if (request.batch() <= record.last_batch() && IsRepeat(request, record)) {
      response.set_merged(true);  // Whether it was merged is not recorded, so assume the worst.
      return Outcome();
    }
    return Outcome{.kind = Outcome::kRejected,
                   .reason = Error(Code::kFailedPrecondition,
                                   "batch {} cannot follow batch {}, as happens when a running "
                                   "mount is cloned; unmount, and mount again",
                                   request.batch(), record.last_batch()),
                   .number_taken = request.batch() <= record.last_batch()};
  }
  std::set<InodeId> culprits;
  absl::StatusOr<Outcome> outcome =
      ApplyNewBatch(transaction, attempt, request, record, culprits, response);
  if (IsFaultOfBatch(outcome.status()))
    return Outcome{.kind = Outcome::kRejected, .reason = outcome.status(), .culprits = culprits};
  if (!outcome.ok() || outcome->kind != Outcome::kApplied || IsEarlyDeletion(request))
    return outcome;
  response.set_commit(response.commit() + 1);
  NoteBatch(request, response.commit(), record);
  transaction.Put(keys::Mount(request.session().mount()), record);
  transaction.counters().set_written_seconds(SecondsNow());
  return outcome;
}

// Tries once to commit the batch, while no other mount can be granted the attempt's leases.
absl::StatusOr<Outcome> TryCommit(Metadata& metadata, LeaseTable& leases, Attempt& attempt,
                                  const pb::CommitRequest& request, pb::CommitResponse& response) {
  Outcome outcome;
  response.Clear();
  RETURN_IF_ERROR(leases.Fence(request.session().mount(), attempt.needed, [&](bool leased) {
    attempt.leased = leased;
    return metadata.Commit([&](Transaction& transaction) {
      ASSIGN_OR_RETURN(outcome, ApplyBatch(transaction, attempt, request, response));
      if (outcome.kind != Outcome::kApplied) transaction.Discard();
      return absl::OkStatus();
    });
  }));
  return outcome;
}

// Tells the mount what to do about a batch that was not committed. An older mount, whose request
// has no origin, understands only errors.
absl::Status Explain(const Outcome& outcome, const Attempt& attempt,
                     const pb::CommitRequest& request, pb::CommitResponse& response) {
  if (!request.has_origin()) return outcome.reason;
  if (outcome.kind == Outcome::kRejected) {
    response.Clear();
    pb::CommitResponse::Rejection& rejection = *response.mutable_rejection();
    rejection.set_reason(Message(outcome.reason));
    rejection.set_number_taken(outcome.number_taken);
    for (const InodeId id : outcome.culprits) rejection.add_inodes(Raw(id));
    return absl::OkStatus();
  }
  if (attempt.leased) return outcome.reason;
  for (const auto& [unit, rights] : attempt.needed)
    ListLease(unit, rights, *response.mutable_lacking());
  return response.lacking().empty() ? outcome.reason : absl::OkStatus();
}

}  // namespace

absl::Status ReserveInodes(Metadata& metadata, Scope scope, pb::ReserveInodesResponse& response) {
  return metadata.Commit([&](Transaction& transaction) {
    pb::VolumeCounters& counters = transaction.counters();
    response.set_first(DivideRoundingUp(counters.next_inode(), kInodesInUnit) * kInodesInUnit);
    response.set_count(kInodesInRange);
    counters.set_next_inode(response.first() + kInodesInRange);
    if (scope != Scope{}) transaction.Mark(keys::InodeRange(scope, response.first()));
    return absl::OkStatus();
  });
}

absl::Status CommitBatch(Metadata& metadata, LeaseTable& leases, Pins& pins, const NodeSet& up,
                         Scope scope, const pb::CommitRequest& sent, pb::CommitResponse& response) {
  ASSIGN_OR_RETURN(const auto record, CheckSession(*metadata.Snapshot(), sent.session()));
  RETURN_IF_ERROR(ValidateBatch(sent));
  std::optional<pb::CommitRequest> expanded;
  if (HasHints(sent) && sent.batch() > record.last_batch()) {
    const std::unique_ptr<Reader> reader = metadata.Snapshot();
    ChunkIndex index(*reader, scope, up);
    ASSIGN_OR_RETURN(expanded, ExpandHints(sent, index));
    response.set_chunks_missing(!expanded);
    if (!expanded) return absl::OkStatus();
  }
  const pb::CommitRequest& request = expanded ? *expanded : sent;
  Attempt attempt{.pins = pins,
                  .up = up,
                  .scope = scope,
                  .ids_wanted = sent.wants_ids() ? static_cast<size_t>(sent.chunks_size()) : 0,
                  .leases_expired = record.expiry_open(),
                  .merging = record.expiry_open() || IsEarlyDeletion(request),
                  .needed = LeasesFor(request)};
  for (int count = 1;; ++count) {
    ASSIGN_OR_RETURN(const Outcome outcome,
                     TryCommit(metadata, leases, attempt, request, response));
    switch (outcome.kind) {
      case Outcome::kApplied:
        pins.Release({request.session(), request.batch()}, request.stripes());
        return absl::OkStatus();
      case Outcome::kChunksMissing:
        return absl::OkStatus();
      case Outcome::kConflict:
        attempt.merging = true;
        break;
      case Outcome::kMergeNeedsLeases:
        Extend(attempt.needed, outcome.needed);
        if (count >= kMaxCommitAttempts) return outcome.reason;
        break;
      case Outcome::kLeasesLacking:
      case Outcome::kRejected:
        return Explain(outcome, attempt, request, response);
    }
  }
}

}  // namespace evenfs::server
