#include "server/service/meta_server.h"

#include "common/rpc/serve/listener.h"
#include "server/sessions/commit/reaper.h"
#include "server/maintenance/health/alerter.h"
#include "server/nodes/node_records.h"
#include "server/service/open_volume.h"
#include "server/namespace/snapshot_directory.h"
#include "server/service/access_service.h"
#include "server/service/admin_service.h"
#include "server/service/peer_service.h"
#include "server/service/registry_service.h"
#include "server/service/rule_service.h"
#include "server/service/snapshot_service.h"
#include "server/snapshots/snapshot_scheduler.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

struct MetaServer::Parts {
  Parts(OpenVolume opened, const UpkeepOptions& upkeep)
      : volume(std::move(opened)),
        core(*volume.metadata, upkeep, volume.credentials(), volume.copy_key) {}
  ~Parts() { core.doorbell.Close(); }

  std::unique_ptr<DataDirectory> directory;
  OpenVolume volume;
  Core core;
  Reaper reaper{core.metadata};
  SnapshotKeeper keeper{core};
  Monitor monitor{core};
  std::unique_ptr<LeaseTable> leases;
  std::unique_ptr<Scheduler> scheduler;
  std::optional<Alerter> alerter;
  RegistryService nodes{core.registry, volume.authority.get()};
  AccessService access{core, volume.authority.get()};
  PeerService peers{core.metadata, volume.directory};
  std::optional<MountService> mounts;
  std::unique_ptr<AdminService> admin;
  std::optional<RuleService> rules;
  std::optional<SnapshotService> snapshots;
  std::unique_ptr<rpc::Listener> listener;
};

absl::StatusOr<std::unique_ptr<MetaServer>> MetaServer::Start(const MetaOptions& options) {
  ASSIGN_OR_RETURN(auto claimed, DataDirectory::Claim(options.directory, "meta"));
  ASSIGN_OR_RETURN(auto store, OpenStore(*claimed, options));
  ASSIGN_OR_RETURN(const auto mark, store->Snapshot()->Get(keys::kLogMark));
  if (mark) {
    return Error(Code::kFailedPrecondition,
                 "{} is one of several servers, which share a log in etcd; give --etcd, or stop "
                 "them all and run 'evenfs etcd leave'",
                 claimed->path().string());
  }
  ASSIGN_OR_RETURN(OpenVolume volume, OpenVolume::Of(std::move(store), claimed->path(), options));
  ASSIGN_OR_RETURN(auto server, Serve(std::move(volume), options));
  claimed->Keep();
  server->parts_->directory = std::move(claimed);
  return server;
}

absl::StatusOr<std::unique_ptr<MetaServer>> MetaServer::Serve(OpenVolume volume,
                                                              const MetaOptions& options) {
  auto parts = std::make_unique<Parts>(std::move(volume), options.upkeep);
  Core& core = parts->core;
  ASSIGN_OR_RETURN(parts->leases, LeaseTable::Open(core.metadata, core.doorbell));
  ASSIGN_OR_RETURN(parts->scheduler, Scheduler::Start(core, options.upkeep));
  MountService& mounts = parts->mounts.emplace(core, *parts->leases);
  parts->admin = std::make_unique<AdminService>(core, parts->monitor, *parts->scheduler, mounts);
  rpc::LeaderCheck leads;
  if (const Leadership* leadership = core.metadata.leadership())
    leads = [leadership] { return leadership->Check(); };
  const std::vector services = {parts->nodes.Methods(),
                                mounts.Methods(),
                                parts->admin->Methods(),
                                parts->access.Methods(),
                                parts->peers.Methods(),
                                parts->rules.emplace(core, *parts->leases).Methods(),
                                parts->snapshots.emplace(core, *parts->leases).Methods()};
  ASSIGN_OR_RETURN(parts->listener,
                   rpc::Listener::Start(options.listen, services, parts->volume.gate(), leads));
  parts->alerter.emplace(parts->monitor, options.upkeep.on_alert);
  return std::unique_ptr<MetaServer>(new MetaServer(std::move(parts)));
}

MetaServer::MetaServer(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}
MetaServer::~MetaServer() = default;

const rpc::Address& MetaServer::address() const { return parts_->listener->address(); }
const pb::Volume& MetaServer::volume() const { return parts_->core.metadata.volume(); }

absl::StatusOr<std::vector<pb::NodeRecord>> MetaServer::Nodes() const {
  return ReadNodes(*parts_->core.metadata.Snapshot());
}

absl::StatusOr<Overview> MetaServer::Describe(Detail detail) const {
  const Metadata& metadata = parts_->core.metadata;
  if (const Leadership* leadership = metadata.leadership()) RETURN_IF_ERROR(leadership->Check());
  Overview overview;
  pb::GetStatusRequest request;
  request.set_with_mounts(detail == Detail::kFull);
  RETURN_IF_ERROR(parts_->admin->Describe(request, [] { return false; }, overview.status));
  if (detail == Detail::kFull) {
    ASSIGN_OR_RETURN(overview.snapshots, ReadSnapshots(*metadata.Snapshot()));
  }
  return overview;
}

void MetaServer::NoteStartFault(const Path& directory, const pb::Fault& fault) {
  parts_->core.registry.NoteStartFault(directory, fault);
}

void MetaServer::StopWatching() {
  parts_->alerter.reset();
  parts_->scheduler->Stop();
}

}  // namespace evenfs::server
