#include "server/service/backup_service.h"

#include "common/base/clock.h"
#include "server/namespace/paths.h"
#include "server/namespace/unreadable_files.h"
#include "server/service/mount_calls.h"
#include "server/sessions/backup_turns.h"
#include "server/snapshots/policies.h"

namespace evenfs::server {

rpc::Methods BackupService::Methods() {
  return {rpc::Unary(this, &BackupService::TakeTurn), rpc::Unary(this, &BackupService::MarkBackup),
          rpc::Unary(this, &BackupService::ListBusyUnits),
          rpc::Unary(this, &BackupService::FindUnreadable),
          rpc::Unary(this, &BackupService::HasUnreadable)};
}

absl::Status BackupService::TakeTurn(const rpc::Call& call, const pb::TakeTurnRequest& request,
                                     pb::TakeTurnResponse& response) {
  return server::TakeTurn(metadata_, leases_, call.caller().scope, request, call.cancelled(),
                          response);
}

absl::Status BackupService::MarkBackup(const rpc::Call& call, const pb::MarkBackupRequest& request,
                                       pb::MarkBackupResponse& /*response*/) {
  return metadata_.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(const bool complete,
                     server::MarkBackup(transaction, call.caller().scope, request));
    if (!complete || !request.has_added_bytes()) return absl::OkStatus();
    pb::LastBackup backup;
    backup.set_seconds(SecondsNow());
    backup.set_added_bytes(request.added_bytes());
    return NoteBackup(transaction, PathOf(transaction, InodeId{request.directory()}), backup);
  });
}

absl::Status BackupService::ListBusyUnits(const rpc::Call& call,
                                          const pb::ListBusyUnitsRequest& request,
                                          pb::ListBusyUnitsResponse& response) {
  RETURN_IF_ERROR(CheckCallerSession(metadata_, call, request.session()));
  auto writers = leases_.ListWriters();
  writers.erase(request.session().mount());
  std::vector<std::string> mounts;
  mounts.reserve(writers.size());
  for (const auto& [mount, units] : writers) mounts.push_back(mount);
  for (const std::string& idle : credits_.FindIdle(mounts)) writers.erase(idle);
  for (const auto& [mount, units] : writers) {
    for (const LeaseUnit unit : units) response.add_units(Raw(unit));
  }
  return absl::OkStatus();
}

absl::Status BackupService::FindUnreadable(const rpc::Call& call,
                                           const pb::FindUnreadableRequest& request,
                                           pb::FindUnreadableResponse& response) {
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp(registry_));
  return FindUnreadableFiles(*metadata_.Snapshot(), call.caller().scope, up, request, response);
}

absl::Status BackupService::HasUnreadable(const rpc::Call& /*call*/,
                                          const pb::HasUnreadableRequest& /*request*/,
                                          pb::HasUnreadableResponse& response) {
  ASSIGN_OR_RETURN(const NodeSet up, NodesUp(registry_));
  ASSIGN_OR_RETURN(const bool found, HasUnreadableStripe(*metadata_.Snapshot(), up));
  response.set_found(found);
  return absl::OkStatus();
}

}  // namespace evenfs::server
