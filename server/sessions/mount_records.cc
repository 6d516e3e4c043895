#include "server/sessions/mount_records.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "common/base/clock.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kMaxMountIdLength = 64;
// Bounds a mount's history. Each start of the mount that commits anything adds one run.
constexpr int kMaxBatchRuns = 32;

absl::Status AddOrphans(const Reader& reader, const std::string& mount,
                        pb::OpenSessionResponse& response) {
  const auto add = [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
    const InodeId id{keys::LastNumber(key)};
    ASSIGN_OR_RETURN(const auto inode, reader.Find<pb::InodeRecord>(keys::Inode(id)));
    if (inode && !inode->spared()) response.add_orphans(Raw(id));
    return true;
  };
  return reader.Scan(keys::OrphansOf(mount), "", add);
}

absl::StatusOr<bool> HasOrphans(const Reader& reader, const std::string& mount) {
  bool found = false;
  RETURN_IF_ERROR(reader.Scan(keys::OrphansOf(mount), "", [&](auto, auto) {
    found = true;
    return false;
  }));
  return found;
}

// Deletes the records of commands that were killed long ago. One that still runs after a month
// without a commit or a lease loses its session, and says so.
absl::Status DropKilledCommands(Transaction& transaction) {
  constexpr int64_t kKeptSeconds = int64_t{30} * 24 * 3600;
  ASSIGN_OR_RETURN(const auto mounts, ReadMounts(transaction));
  for (const auto& [mount, record] : mounts) {
    if (HasJournal(record) || record.has_leases() ||
        SecondsNow() - record.seen_seconds() < kKeptSeconds) {
      continue;
    }
    ASSIGN_OR_RETURN(const bool has_orphans, HasOrphans(transaction, mount));
    if (!has_orphans) transaction.Delete(keys::Mount(mount));
  }
  return absl::OkStatus();
}

// Marks as unmounted any other mount that used the same state directory, since it cannot return.
// The new mount takes over its orphans, unless it still has leases.
absl::Status Supersede(Transaction& transaction, Scope scope, const pb::OpenSessionRequest& request,
                       pb::OpenSessionResponse& response) {
  if (request.place().state_directory().empty()) return DropKilledCommands(transaction);
  ASSIGN_OR_RETURN(auto mounts, ReadMounts(transaction));
  for (auto& [mount, record] : mounts) {
    if (mount == request.session().mount() || record.scope() != Raw(scope) ||
        record.place().host() != request.place().host() ||
        record.place().state_directory() != request.place().state_directory()) {
      continue;
    }
    if (!record.has_leases()) RETURN_IF_ERROR(AddOrphans(transaction, mount, response));
    if (!record.mounted()) continue;
    record.set_mounted(false);
    transaction.Put(keys::Mount(mount), record);
  }
  return absl::OkStatus();
}

// Whether the mount's latest session is unknown to this state directory, which means that a clone
// of the directory opened it.
bool IsUsedElsewhere(const pb::MountRecord& record, const pb::OpenSessionRequest& request) {
  return record.session() != 0 && record.session() == record.marked_session() &&
         !request.earlier_sessions().empty() &&
         std::ranges::count(request.earlier_sessions(), record.session()) == 0;
}

void AddRun(uint64_t author, uint64_t first_batch, uint64_t last_batch, pb::MountRecord& record) {
  auto& history = *record.mutable_history();
  if (history.empty() || history.rbegin()->author() != author) {
    if (history.size() >= kMaxBatchRuns) history.erase(history.begin());
    history.Add()->set_author(author);
    history.rbegin()->set_first_batch(first_batch);
  }
  history.rbegin()->set_last_batch(last_batch);
}

}  // namespace

absl::StatusOr<std::map<std::string, pb::MountRecord>> ReadMounts(const Reader& reader) {
  std::map<std::string, pb::MountRecord> mounts;
  const std::string prefix = keys::Mount("");
  const auto add = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(mounts[std::string(key.substr(prefix.size()))],
                     ParseRecord<pb::MountRecord>(key, value));
    return true;
  };
  RETURN_IF_ERROR(reader.Scan(prefix, "", add));
  return mounts;
}

absl::Status UpdateMount(Metadata& metadata, const std::string& mount,
                         const std::function<void(pb::MountRecord&)>& update) {
  return metadata.CommitOrDefer([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const auto stored, transaction.Find<pb::MountRecord>(keys::Mount(mount)));
    pb::MountRecord record = stored.value_or(pb::MountRecord());
    update(record);
    transaction.Put(keys::Mount(mount), record);
    return absl::OkStatus();
  });
}

absl::Status NoteReturn(Metadata& metadata, const std::string& mount) {
  ASSIGN_OR_RETURN(const auto stored,
                   metadata.Snapshot()->Find<pb::MountRecord>(keys::Mount(mount)));
  if (!stored || (!stored->expired() && !stored->forgotten())) return absl::OkStatus();
  return UpdateMount(metadata, mount, [](pb::MountRecord& record) {
    record.clear_expired();
    record.clear_forgotten();
    record.set_mounted(true);
  });
}

absl::Status NoteDeparture(Metadata& metadata, const std::string& mount) {
  return metadata.CommitOrDefer([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(auto record, transaction.Find<pb::MountRecord>(keys::Mount(mount)));
    if (!record) return absl::OkStatus();
    ASSIGN_OR_RETURN(const bool has_orphans, HasOrphans(transaction, mount));
    if (!HasJournal(*record) && !has_orphans) {
      transaction.Delete(keys::Mount(mount));
      return absl::OkStatus();
    }
    record->set_mounted(false);
    record->set_seen_seconds(SecondsNow());
    transaction.Put(keys::Mount(mount), *record);
    return absl::OkStatus();
  });
}

absl::Status NoteProgram(Metadata& metadata, const std::string& mount, const pb::Program& program) {
  ASSIGN_OR_RETURN(const auto stored,
                   metadata.Snapshot()->Find<pb::MountRecord>(keys::Mount(mount)));
  if (!stored || stored->place().program().SerializeAsString() == program.SerializeAsString())
    return absl::OkStatus();
  return UpdateMount(metadata, mount, [&](pb::MountRecord& record) {
    *record.mutable_place()->mutable_program() = program;
  });
}

absl::StatusOr<uint64_t> OpenLeaseExpiry(Metadata& metadata, const std::string& mount) {
  uint64_t number = 0;
  RETURN_IF_ERROR(UpdateMount(metadata, mount, [&](pb::MountRecord& record) {
    number = record.lease_expiries() + 1;
    record.set_lease_expiries(number);
    record.set_expiry_open(true);
    record.set_seen_seconds(SecondsNow());
  }));
  return number;
}

absl::Status CloseLeaseExpiry(Metadata& metadata, const std::string& mount) {
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    return transaction.Scan(keys::ConflictInodesOf(mount), "",
                            [&](std::string_view key, std::string_view) {
                              transaction.Delete(std::string(key));
                              return true;
                            });
  }));
  return UpdateMount(metadata, mount,
                     [](pb::MountRecord& record) { record.set_expiry_open(false); });
}

absl::Status OpenSession(Metadata& metadata, Scope scope, const pb::Program& program,
                         const pb::OpenSessionRequest& request, bool answers,
                         pb::OpenSessionResponse& response) {
  const std::string& mount = request.session().mount();
  if (request.volume() != metadata.volume().id()) {
    return absl::FailedPreconditionError("the server at this address keeps another volume");
  }
  if (mount.empty() || mount.size() > kMaxMountIdLength ||
      !std::ranges::all_of(mount, absl::ascii_isalnum)) {
    return absl::InvalidArgumentError("the mount's id is malformed");
  }
  return metadata.CommitOrDefer([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const auto stored, transaction.Find<pb::MountRecord>(keys::Mount(mount)));
    if (stored && stored->scope() != Raw(scope))
      return absl::PermissionDeniedError("that mount is of another directory than the token");
    pb::MountRecord record = stored.value_or(pb::MountRecord());
    response.set_last_batch(record.last_batch());
    response.set_last_commit(record.last_commit());
    *response.mutable_history() = record.history();
    const bool used_elsewhere =
        record.session() != request.session().id() && IsUsedElsewhere(record, request);
    response.set_original_runs(answers && !used_elsewhere);
    response.set_id_taken(answers || used_elsewhere);
    if (response.id_taken()) return absl::OkStatus();
    record.set_marked_session(request.marked() ? request.session().id() : 0);
    record.clear_forgotten();
    record.set_read_only(request.read_only());
    record.set_seen_seconds(SecondsNow());
    record.set_scope(Raw(scope));
    record.set_session(request.session().id());
    record.set_mounted(true);
    *record.mutable_place() = request.place();
    *record.mutable_place()->mutable_program() = program;
    transaction.Put(keys::Mount(mount), record);
    RETURN_IF_ERROR(Supersede(transaction, scope, request, response));
    return AddOrphans(transaction, mount, response);
  });
}

void NoteBatch(const pb::CommitRequest& request, uint64_t commit, pb::MountRecord& record) {
  // An older server keeps no history, so record the batches that it committed with author 0.
  const uint64_t recorded = record.history().empty() ? 0 : record.history().rbegin()->last_batch();
  if (recorded < record.last_batch()) AddRun(0, recorded + 1, record.last_batch(), record);
  AddRun(request.origin().author(), request.batch(), request.batch(), record);
  record.mutable_history()->rbegin()->set_bytes(request.origin().bytes());
  record.mutable_history()->rbegin()->set_salt(request.origin().salt());
  record.mutable_history()->rbegin()->set_digest(request.origin().digest());
  record.set_last_batch(request.batch());
  record.clear_read_only();  // It may have been remounted for writing.
  record.set_last_commit(commit);
  record.set_seen_seconds(SecondsNow());
}

bool IsRepeat(const pb::CommitRequest& request, const pb::MountRecord& record) {
  if (!request.has_origin() || record.history().empty()) return true;
  const pb::BatchRun& last = *record.history().rbegin();
  if (last.last_batch() < record.last_batch()) return true;
  return request.batch() == last.last_batch() && request.origin().salt() == last.salt() &&
         request.origin().bytes() == last.bytes() && request.origin().digest() == last.digest();
}

absl::StatusOr<pb::MountRecord> CheckSession(const Reader& reader, const pb::Session& session) {
  ASSIGN_OR_RETURN(const auto record, reader.Find<pb::MountRecord>(keys::Mount(session.mount())));
  if (record && record->session() == session.id()) return *record;
  return absl::FailedPreconditionError(
      "the server does not know this session: it keeps another volume, its metadata has been "
      "recovered, or a copy of the state directory has been mounted; unmount, and mount again");
}

}  // namespace evenfs::server
