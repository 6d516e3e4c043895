#include "server/sessions/backup_turns.h"

#include <climits>
#include <set>

#include "common/base/limits.h"
#include "server/namespace/confinement.h"
#include "server/namespace/paths.h"
#include "server/sessions/mount_records.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::StatusOr<pb::InodeRecord> FindDestination(const Reader& reader, Scope scope,
                                                const pb::Session& session, uint64_t directory) {
  Confinement confinement(reader, scope);
  RETURN_IF_ERROR(confinement.CheckSession(session));
  ASSIGN_OR_RETURN(const pb::MountRecord client, CheckSession(reader, session));
  if (HasJournal(client) || directory == 0 || IsInSnapshot(InodeId{directory}))
    return absl::InvalidArgumentError("only a backup takes a turn, and only at a live directory");
  pb::Subject subject;
  subject.set_inode(directory);
  RETURN_IF_ERROR(confinement.Check(subject));
  return FindDirectory(reader, subject);
}

}  // namespace

absl::Status TakeTurn(Metadata& metadata, LeaseTable& leases, Scope scope,
                      const pb::TakeTurnRequest& request, const std::function<bool()>& cancelled,
                      pb::TakeTurnResponse& response) {
  std::string holder;
  const auto take = [&](Transaction& transaction) {
    ASSIGN_OR_RETURN(pb::InodeRecord directory,
                     FindDestination(transaction, scope, request.session(), request.directory()));
    holder = directory.turn().mount();
    ASSIGN_OR_RETURN(const auto other, transaction.Find<pb::MountRecord>(keys::Mount(holder)));
    response.set_taken(holder == request.session().mount() || !other || HasJournal(*other));
    response.set_holder(response.taken() ? "" : other->place().host());
    if (!response.taken()) return absl::OkStatus();
    directory.mutable_turn()->set_mount(request.session().mount());
    transaction.Put(keys::Inode(InodeId{request.directory()}), directory);
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(metadata.Commit(take));
  if (response.taken()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const bool evicted, leases.Evict(holder, cancelled, [&] {
    return metadata.Commit([&](Transaction& transaction) {
      transaction.Delete(keys::Mount(holder));
      return absl::OkStatus();
    });
  }));
  return evicted ? metadata.Commit(take) : absl::OkStatus();
}

absl::StatusOr<bool> MarkBackup(Transaction& transaction, Scope scope,
                                const pb::MarkBackupRequest& request) {
  const InodeId id{request.directory()};
  ASSIGN_OR_RETURN(pb::InodeRecord directory,
                   FindDestination(transaction, scope, request.session(), Raw(id)));
  pb::BackupTurn& turn = *directory.mutable_turn();
  if (turn.mount() != request.session().mount())
    return absl::FailedPreconditionError("another backup has taken the directory over");

  std::set<std::string> unfinished;
  for (const std::string& name : turn.unfinished()) {
    // What an earlier backup left half done may have been deleted since.
    ASSIGN_OR_RETURN(const auto entry, transaction.Get(keys::Entry(id, name)));
    if (entry || name.empty()) unfinished.insert(name);
  }
  for (const std::string& name : request.names()) {
    if (name.size() > NAME_MAX) return absl::InvalidArgumentError("a name is too long");
    unfinished.erase(name);
    if (!request.finished()) unfinished.insert(name);
  }
  if (unfinished.size() > 2 * kMaxBackupSources)
    return absl::ResourceExhaustedError("the directory has too many unfinished backups");
  turn.mutable_unfinished()->Assign(unfinished.begin(), unfinished.end());
  transaction.Put(keys::Inode(id), directory);
  return unfinished.empty();
}

}  // namespace evenfs::server
