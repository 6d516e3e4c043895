#include "server/failover/leave.h"

#include "server/auth/secrets.h"
#include "server/failover/etcd/election.h"
#include "server/failover/following.h"
#include "server/recovery/store_paths.h"
#include "server/service/open_volume.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status TakeLog(Database& store, DataDirectory& directory, const EtcdOptions& options) {
  EtcdClient client(options);
  ASSIGN_OR_RETURN(const pb::ServerSecrets secrets, ReadSecrets(directory.path()));
  SharedLog log(client, secrets);
  ASSIGN_OR_RETURN(const auto election,
                   Election::Begin(client, "evenfs etcd leave", [] { return std::string(); }));
  // A leader that was killed keeps the leader key until its lease expires.
  for (const Deadline deadline(2 * options.lease);;) {
    ASSIGN_OR_RETURN(const bool elected, election->Campaign());
    if (elected) break;
    if (!deadline.Pause(absl::Milliseconds(200)).ok())
      return absl::FailedPreconditionError(
          "another server leads; stop all of the volume's servers first");
  }
  const absl::Status status = CatchUp(directory, store, client, log).status();
  if (IsLeftBehind(status))
    return Error(Code::kFailedPrecondition, "{}; run this for the server that led last",
                 Message(status));
  RETURN_IF_ERROR(status);
  return log.Erase(election->Fence());
}

}  // namespace

absl::StatusOr<uint64_t> LeaveEtcd(const Path& directory, const std::optional<EtcdOptions>& etcd) {
  ASSIGN_OR_RETURN(const auto claimed, DataDirectory::Claim(directory, "meta"));
  pb::Volume volume;
  ASSIGN_OR_RETURN(const bool known, claimed->ReadIdentity(volume));
  if (!known)
    return Error(Code::kNotFound, "{} holds no volume; give the --data of 'evenfs serve meta'",
                 directory.string());
  ASSIGN_OR_RETURN(const auto store, Database::Open(StoreIn(*claimed), /*create=*/false));
  ASSIGN_OR_RETURN(const auto mark, store->Snapshot()->Get(keys::kLogMark));
  if (mark && etcd) RETURN_IF_ERROR(TakeLog(*store, *claimed, *etcd));
  if (mark) RETURN_IF_ERROR(DetachFromLog(*store));
  ASSIGN_OR_RETURN(const auto counters,
                   store->Snapshot()->Require<pb::VolumeCounters>(keys::kVolumeCounters));
  return counters.last_commit();
}

}  // namespace evenfs::server
