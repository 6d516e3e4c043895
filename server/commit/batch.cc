#include "server/commit/batch.h"

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/chunk/shorthand.h"
#include "server/sessions/commit/batch_limits.h"
#include "server/commit/longhand.h"
#include "server/namespace/tree_editor.h"
#include "server/nodes/pool_records.h"
#include "server/merge/merge.h"
#include "server/mounts/records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

struct Terms {
  bool leased = false;
  bool merging = false;
  const Pins& pins;
  const NodeSet& up;
  Scope scope{};
  size_t ids_wanted = 0;  // Of the first chunks.
};

// Gives nothing if a chunk is missing.
absl::StatusOr<std::optional<std::vector<ChunkTable::Chunk>>> AddChunks(
    const Reader& reader, const Terms& terms, const pb::CommitRequest& request, ChunkTable& table,
    pb::CommitResponse& response) {
  ChunkIndex index(reader, terms.scope, terms.up);
  for (const pb::Stripe& stripe : request.stripes()) {
    if (stripe.scope() != Raw(terms.scope))
      return absl::PermissionDeniedError("a stripe is of another scope");
    absl::Status added = absl::AbortedError("");
    if (terms.pins.IsOpen({request.session(), request.batch()}, StripeId{stripe.id()}) &&
        index.IsReadable(stripe)) {
      added = table.AddStripe(stripe);
    }
    if (!absl::IsAborted(added)) RETURN_IF_ERROR(added);
    if (!added.ok()) response.add_refused_stripes(stripe.id());
  }
  if (!response.refused_stripes().empty()) return std::nullopt;
  std::vector<ChunkIndex::Wish> offered;
  for (const pb::CommitRequest::Chunk& offer : request.chunks()) {
    ASSIGN_OR_RETURN(const Binding stored_in, table.PoolOfOffer(offer));
    offered.push_back({Fingerprint::At(offer.fingerprint(), 0), BindingOf(offer), stored_in});
  }
  ASSIGN_OR_RETURN(const auto matches, index.Find(offered));
  std::vector<ChunkTable::Chunk> chunks;
  for (int i = 0; i < request.chunks_size(); ++i) {
    ASSIGN_OR_RETURN(const auto chunk, table.Resolve(terms.scope, request.chunks(i), matches[i]));
    if (!chunk) return std::nullopt;
    chunks.push_back(*chunk);
  }
  return chunks;
}

absl::Status ApplyChanges(Transaction& transaction, const pb::CommitRequest& changes,
                          std::span<const ChunkTable::Chunk> chunks, ChunkTable& table,
                          const std::string& mount, pb::CommitResponse& response) {
  RecipeEditor recipes(transaction, table);
  TreeEditor tree(transaction, recipes, mount);
  for (const auto& inode : changes.inodes()) {
    ASSIGN_OR_RETURN(const ContentPlan plan, ContentPlan::Make(transaction.base(), inode, chunks));
    ASSIGN_OR_RETURN(const pb::Attributes* changed, tree.ChangeInode(inode.change(), plan));
    if (changed->data_bytes() != inode.change().attributes().data_bytes()) {
      (*response.mutable_data_bytes())[changed->inode()] = changed->data_bytes();
    }
  }
  for (const auto& entry : changes.entries()) RETURN_IF_ERROR(tree.ChangeEntry(entry));
  RETURN_IF_ERROR(tree.Flush());
  return table.Flush();
}

absl::Status ApplyBatch(Transaction& transaction, const Terms& terms,
                        const pb::CommitRequest& request, pb::CommitResponse& response) {
  const std::string& mount = request.session().mount();
  ASSIGN_OR_RETURN(pb::MountRecord record, CheckSession(transaction, request.session()));
  response.set_commit(transaction.ledger().last_commit());
  if (request.batch() <= record.last_batch()) return absl::OkStatus();
  if (request.batch() != record.last_batch() + 1) {
    return Error(Code::kFailedPrecondition, "batch {} cannot follow batch {}", request.batch(),
                 record.last_batch());
  }
  Confinement confinement(transaction.base(), terms.scope);
  RETURN_IF_ERROR(confinement.CheckBatch(request));
  if (!terms.leased || terms.merging != record.lapse_open()) {
    return absl::AbortedError("this mount does not hold the leases yet");
  }
  response.set_commit(response.commit() + 1);
  record.set_last_batch(request.batch());
  record.set_last_commit(response.commit());
  transaction.Put(keys::Mount(mount), record);
  transaction.ledger().set_written_seconds(SecondsNow());

  ChunkTable table(transaction);
  ASSIGN_OR_RETURN(const auto chunks,
                   AddChunks(transaction.base(), terms, request, table, response));
  response.set_chunks_missing(!chunks);
  if (!chunks) return absl::NotFoundError("a chunk is missing");
  RETURN_IF_ERROR(ValidateExtents(transaction.base(), request, *chunks));
  std::vector<ChunkId> ids(terms.ids_wanted);
  std::ranges::transform(std::span(*chunks).first(ids.size()), ids.begin(), &ChunkTable::Chunk::id);
  *response.mutable_chunk_ids() = AbridgeIds(ids);
  for (const auto& [pool, bytes] : request.spilled_bytes())
    RETURN_IF_ERROR(NoteSpill(transaction, PoolId{pool}, bytes));
  if (!terms.merging) return ApplyChanges(transaction, request, *chunks, table, mount, response);
  const std::string suffix = fmt::format(".conflict-{}-{}", mount.substr(0, 6), record.lapses());
  ASSIGN_OR_RETURN(const auto merged, Merge(transaction, confinement, request, *chunks, suffix));
  return ApplyChanges(transaction, merged, *chunks, table, mount, response);
}

std::vector<LeaseUnit> UnitsOf(const pb::CommitRequest& request) {
  std::vector<LeaseUnit> units;
  for (const auto& inode : request.inodes()) {
    units.push_back(UnitOf(InodeId{inode.change().attributes().inode()}));
  }
  for (const pb::EntryChange& entry : request.entries()) {
    for (const uint64_t id : {entry.directory(), entry.old_inode(), entry.new_inode()}) {
      if (id != 0) units.push_back(UnitOf(InodeId{id}));
    }
  }
  return units;
}

}  // namespace

absl::Status ReserveInodes(Metadata& metadata, Scope scope, pb::ReserveInodesResponse& response) {
  return metadata.Commit([&](Transaction& transaction) {
    pb::Ledger& ledger = transaction.ledger();
    response.set_first(DivideRoundingUp(ledger.next_inode(), kInodesInUnit) * kInodesInUnit);
    response.set_count(kInodesInRange);
    ledger.set_next_inode(response.first() + kInodesInRange);
    if (scope != Scope{}) transaction.Mark(keys::InodeRange(scope, response.first()));
    return absl::OkStatus();
  });
}

absl::Status CommitBatch(Metadata& metadata, LeaseTable& leases, Pins& pins, const NodeSet& up,
                         Scope scope, const pb::CommitRequest& sent, pb::CommitResponse& response) {
  ASSIGN_OR_RETURN(const auto record, CheckSession(*metadata.Snapshot(), sent.session()));
  RETURN_IF_ERROR(ValidateBatch(sent));
  std::optional<pb::CommitRequest> expanded;
  if (HasShorthand(sent) && sent.batch() > record.last_batch()) {
    const std::unique_ptr<Reader> reader = metadata.Snapshot();
    ChunkIndex index(*reader, scope, up);
    ASSIGN_OR_RETURN(expanded, InLonghand(sent, index));
    response.set_chunks_missing(!expanded);
    if (!expanded) return absl::OkStatus();
  }
  const pb::CommitRequest& request = expanded ? *expanded : sent;
  const size_t ids_wanted = sent.wants_ids() ? sent.chunks_size() : 0;
  // A merge may touch any inode.
  const bool merging = record.lapse_open();
  const absl::Status status = leases.Fence(
      request.session().mount(), merging ? std::vector{kWholeVolume} : UnitsOf(request),
      [&](bool leased) {
        return metadata.Commit([&](Transaction& transaction) {
          return ApplyBatch(transaction, {leased, merging, pins, up, scope, ids_wanted}, request,
                            response);
        });
      });
  if (status.ok()) pins.Release(request);
  return response.chunks_missing() ? absl::OkStatus() : status;
}

}  // namespace evenfs::server
