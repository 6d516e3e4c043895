#include "server/failover/checkpoint.h"

#include "server/failover/etcd/election.h"
#include "server/failover/etcd/shared_log.h"
#include "server/recovery/store_paths.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/packed_record.h"

namespace evenfs::server {
namespace {

absl::StatusOr<pb::GetCheckpointResponse> AskLeader(EtcdClient& client,
                                                    const rpc::SharedCredentials& credentials,
                                                    const pb::GetCheckpointRequest& request,
                                                    const Deadline& deadline) {
  ASSIGN_OR_RETURN(const std::optional<std::string> leader, FindLeader(client));
  if (!leader)
    return absl::UnavailableError(
        "no server leads, from which this one could copy the store; start one that was running "
        "last");
  ASSIGN_OR_RETURN(const rpc::Address address, rpc::Address::Parse(*leader));
  return rpc::Channel({address}, credentials).Call(request, deadline);
}

}  // namespace

absl::StatusOr<Checkpoint> FetchCheckpoint(EtcdClient& client, const std::string& log,
                                           const rpc::SharedCredentials& credentials,
                                           const DataDirectory& directory,
                                           const Deadline& deadline) {
  Checkpoint checkpoint;
  std::unique_ptr<Database> store;
  pb::GetCheckpointRequest request;
  do {
    const Deadline timeout = deadline.Renewed();
    auto response = AskLeader(client, credentials, request, timeout);
    while (absl::IsUnavailable(response.status()) && timeout.Pause(absl::Milliseconds(200)).ok())
      response = AskLeader(client, credentials, request, timeout);
    RETURN_IF_ERROR(Annotate(response.status(), "cannot copy the leader's store"));
    if (response->log() != log) return absl::UnavailableError("the leader follows another log");
    if (store == nullptr) {
      checkpoint.secrets = response->secrets();
      RETURN_IF_ERROR(RemoveTree(PartialStoreIn(directory)));
      ASSIGN_OR_RETURN(store, Database::Open(PartialStoreIn(directory), /*create=*/true));
    } else {
      // Bring the store up to the commit at which this slice was read. Commits only put and delete
      // whole values, so this updates the keys copied so far, and does no harm to the others.
      RETURN_IF_ERROR(SharedLog(client, checkpoint.secrets).Replay(*store, response->commit()));
    }
    ASSIGN_OR_RETURN(const pb::CommitRecord slice, UnpackRecord(response->slice()));
    RETURN_IF_ERROR(store->Apply(slice));
    request.set_from(response->next());
  } while (!request.from().empty());
  ASSIGN_OR_RETURN(checkpoint.volume, store->Snapshot()->Require<pb::Volume>(keys::kVolume));
  return checkpoint;
}

}  // namespace evenfs::server
