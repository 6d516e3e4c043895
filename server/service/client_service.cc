#include "server/service/client_service.h"

#include "absl/strings/match.h"
#include "common/text/text.h"
#include "server/maintenance/sweep.h"
#include "server/sessions/commit/orphans.h"
#include "server/sessions/mount_records.h"

namespace evenfs::server {
namespace {

std::string PlaceOf(const pb::MountStatus& mount) {
  return mount.place().host() + ":" + mount.place().mount_point();
}

bool IsCalled(const pb::MountStatus& mount, const std::string& name) {
  // A shorter prefix could match by a typing mistake.
  constexpr size_t kMinIdPrefix = 6;
  return (name.size() >= kMinIdPrefix && absl::StartsWithIgnoreCase(mount.id(), name)) ||
         absl::EqualsIgnoreCase(mount.place().host(), name) || PlaceOf(mount) == name;
}

absl::StatusOr<pb::ClientStatus> FindClient(std::vector<pb::ClientStatus> clients,
                                            const std::string& name) {
  std::erase_if(clients,
                [&](const pb::ClientStatus& each) { return !IsCalled(each.mount(), name); });
  if (clients.size() == 1) return clients[0];
  if (clients.empty()) {
    return Error(Code::kNotFound, "no client is called '{}'; 'evenfs client list' shows them all",
                 Printable(name));
  }
  return Error(Code::kFailedPrecondition,
               "{} clients are called '{}'; give the name that 'evenfs client list' shows",
               clients.size(), Printable(name));
}

}  // namespace

rpc::Methods ClientService::Methods() {
  return {rpc::Unary(this, &ClientService::ListClients),
          rpc::Unary(this, &ClientService::ForgetClient)};
}

absl::Status ClientService::ListClients(const rpc::Call& /*call*/,
                                        const pb::ListClientsRequest& /*request*/,
                                        pb::ListClientsResponse& response) {
  ASSIGN_OR_RETURN(std::vector<pb::ClientStatus> clients, credits_.ListClients());
  for (pb::ClientStatus& client : clients) {
    RETURN_IF_ERROR(CountOrphans(*metadata_.Snapshot(), client));
    *response.add_clients() = std::move(client);
  }
  return absl::OkStatus();
}

absl::Status ClientService::ForgetClient(const rpc::Call& call,
                                         const pb::ForgetClientRequest& request,
                                         pb::ForgetClientResponse& response) {
  ASSIGN_OR_RETURN(std::vector<pb::ClientStatus> clients, credits_.ListClients());
  pb::ClientStatus& client = *response.mutable_client();
  ASSIGN_OR_RETURN(client, FindClient(std::move(clients), request.name()));
  RETURN_IF_ERROR(CountOrphans(*metadata_.Snapshot(), client));
  const std::string& id = client.mount().id();
  const auto forget = [&] {
    return UpdateMount(metadata_, id, [](pb::MountRecord& record) {
      record.set_forgotten(true);
      record.set_mounted(false);
    });
  };
  bool evicted = !client.mounted();
  if (evicted) {
    RETURN_IF_ERROR(forget());
  } else if (!client.mount().up()) {
    ASSIGN_OR_RETURN(evicted, leases_.Evict(id, call.cancelled(), forget));
  }
  if (!evicted) {
    return Error(Code::kFailedPrecondition, "{} is running; end it there with 'evenfs umount'",
                 Printable(PlaceOf(client.mount())));
  }
  RETURN_IF_ERROR(DeleteOrphans(metadata_, id));
  return sweeper_.AbandonUploads(metadata_, LeaseTable::kTerm);
}

}  // namespace evenfs::server
