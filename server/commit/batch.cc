#include "server/commit/batch.h"

#include "server/commit/tree_editor.h"
#include "server/store/keys.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kInodesInRange = 1 << 16;

// Gives nothing if a chunk is missing.
absl::StatusOr<std::optional<std::vector<ChunkTable::Chunk>>> AddChunks(
    const pb::CommitRequest& request, ChunkIndex index, ChunkTable& table) {
  for (const pb::Stripe& stripe : request.stripes()) {
    RETURN_IF_ERROR(table.AddStripe(stripe));
    if (!index.IsReadable(stripe)) return std::nullopt;
  }
  std::vector<ChunkTable::Chunk> chunks;
  for (const pb::CommitRequest::Chunk& offer : request.chunks()) {
    ASSIGN_OR_RETURN(const auto chunk, table.Resolve(offer, index));
    if (!chunk) return std::nullopt;
    chunks.push_back(*chunk);
  }
  return chunks;
}

absl::Status Apply(Transaction& transaction, const NodeSet& up, const pb::CommitRequest& request,
                   pb::CommitResponse& response) {
  const std::string& mount = request.session().mount();
  ASSIGN_OR_RETURN(pb::MountRecord record, CheckSession(transaction, request.session()));
  if (request.batch() <= record.last_batch()) return absl::OkStatus();
  if (request.batch() != record.last_batch() + 1) {
    return Error(Code::kFailedPrecondition, "batch {} cannot follow batch {}", request.batch(),
                 record.last_batch());
  }
  if (transaction.ledger().lease_holder() != mount || transaction.ledger().lease_released()) {
    return absl::AbortedError("this mount does not hold the lease");
  }
  record.set_last_batch(request.batch());
  transaction.Put(keys::Mount(mount), record);

  ChunkTable table(transaction);
  ASSIGN_OR_RETURN(const auto chunks, AddChunks(request, ChunkIndex(transaction, up), table));
  response.set_chunks_missing(!chunks);
  if (!chunks) return absl::NotFoundError("a chunk is missing");
  RecipeEditor recipes(transaction, table);
  TreeEditor tree(transaction, recipes, mount);
  for (const auto& inode : request.inodes()) {
    ASSIGN_OR_RETURN(const ContentPlan plan, ContentPlan::Make(transaction.base(), inode, *chunks));
    ASSIGN_OR_RETURN(const pb::Attributes* changed, tree.ChangeInode(inode.change(), plan));
    if (changed->data_bytes() != inode.change().attributes().data_bytes()) {
      (*response.mutable_data_bytes())[changed->inode()] = changed->data_bytes();
    }
  }
  for (const auto& entry : request.entries()) RETURN_IF_ERROR(tree.ChangeEntry(entry));
  RETURN_IF_ERROR(tree.Flush());
  return table.Flush();
}

}  // namespace

absl::Status OpenSession(Metadata& metadata, const pb::OpenSessionRequest& request,
                         pb::OpenSessionResponse& response) {
  const std::string& mount = request.session().mount();
  if (request.volume() != metadata.volume().id() || mount.empty()) {
    return absl::FailedPreconditionError("the server at this address keeps another volume");
  }
  return metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const auto stored, transaction.Find<pb::MountRecord>(keys::Mount(mount)));
    pb::MountRecord record = stored.value_or(pb::MountRecord());
    record.set_session(request.session().id());
    transaction.Put(keys::Mount(mount), record);
    response.set_last_batch(record.last_batch());
    const auto add_orphan = [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
      response.add_orphans(keys::LastNumber(key));
      return true;
    };
    return transaction.Scan(keys::OrphansOf(mount), "", add_orphan);
  });
}

absl::StatusOr<pb::MountRecord> CheckSession(const Reader& reader, const pb::Session& session) {
  ASSIGN_OR_RETURN(const auto record, reader.Find<pb::MountRecord>(keys::Mount(session.mount())));
  if (record && record->session() == session.id()) return *record;
  return absl::FailedPreconditionError(
      "the server does not know this session: it keeps another volume, or a copy of the state "
      "directory has been mounted; unmount, and mount again");
}

absl::Status ReserveInodes(Metadata& metadata, pb::ReserveInodesResponse& response) {
  return metadata.Commit([&](Transaction& transaction) {
    response.set_first(transaction.ledger().next_inode());
    response.set_count(kInodesInRange);
    transaction.ledger().set_next_inode(response.first() + kInodesInRange);
    return absl::OkStatus();
  });
}

absl::Status CommitBatch(Metadata& metadata, const NodeSet& up, const pb::CommitRequest& request,
                         pb::CommitResponse& response) {
  const absl::Status status = metadata.Commit(
      [&](Transaction& transaction) { return Apply(transaction, up, request, response); });
  return response.chunks_missing() ? absl::OkStatus() : status;
}

}  // namespace evenfs::server
