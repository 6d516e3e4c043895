#include "server/failover/standby.h"

#include "proto/backup.pb.h"
#include "proto/rules.pb.h"
#include "proto/snapshots.pb.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<std::unique_ptr<Standby>> Standby::Start(std::shared_ptr<Database> store,
                                                        const Path& directory,
                                                        const MetaOptions& options,
                                                        std::function<std::string()> why) {
  ASSIGN_OR_RETURN(const auto authority, store->Snapshot()->Get(keys::kAuthority));
  if (authority && !options.authority)
    return absl::FailedPreconditionError(
        "the volume has tokens, so on etcd all its servers use TLS; leave --insecure out");
  if (!authority && options.authority) {
    return absl::FailedPreconditionError(
        "the volume came to etcd without TLS; add --insecure, or run 'evenfs etcd leave' and bring "
        "it back without that");
  }
  // Drop the options that would make opening the volume commit something.
  MetaOptions reading = options;
  if (options.authority)
    reading.authority = {.certificate_lifetime = options.authority->certificate_lifetime};
  ASSIGN_OR_RETURN(OpenVolume volume, OpenVolume::Of(std::move(store), directory, reading));
  std::unique_ptr<Standby> standby(new Standby(std::move(volume)));

  const rpc::LeaderCheck refuse = [why = std::move(why)] { return rpc::NotLeading(why()); };
  rpc::Methods methods;
  for (const auto* sample :
       {pb::GetStatusRequest::descriptor(), pb::CommitRequest::descriptor(),
        pb::JoinRequest::descriptor(), pb::GetCheckpointRequest::descriptor(),
        pb::SetQuotaRequest::descriptor(), pb::ListSnapshotsRequest::descriptor(),
        pb::TakeTurnRequest::descriptor()}) {
    const google::protobuf::FileDescriptor& file = *sample->file();
    for (int service = 0; service < file.service_count(); ++service) {
      for (int method = 0; method < file.service(service)->method_count(); ++method)
        methods.push_back({file.service(service)->method(method)->input_type(),
                           [refuse](rpc::Call&) { return refuse(); }});
    }
  }
  ASSIGN_OR_RETURN(
      standby->listener_,
      rpc::Listener::Start(options.listen, {methods}, standby->volume_.access_control(),
                           standby->volume_.metadata->features(), refuse));
  return standby;
}

}  // namespace evenfs::server
