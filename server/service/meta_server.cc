#include "server/service/meta_server.h"

#include "common/rpc/serve/listener.h"
#include "proto/repack.pb.h"
#include "server/maintenance/health/alerter.h"
#include "server/nodes/connection_checker.h"
#include "server/nodes/node_records.h"
#include "server/service/access_service.h"
#include "server/service/admin_service.h"
#include "server/service/backup_service.h"
#include "server/service/client_service.h"
#include "server/service/enrolment_service.h"
#include "server/service/history_service.h"
#include "server/service/open_volume.h"
#include "server/service/peer_service.h"
#include "server/service/policy_service.h"
#include "server/service/read_service.h"
#include "server/service/registry_service.h"
#include "server/service/replication_service.h"
#include "server/service/rule_service.h"
#include "server/service/session_service.h"
#include "server/service/snapshot_service.h"
#include "server/service/upgrade_service.h"
#include "server/service/verification_service.h"
#include "server/service/write_service.h"
#include "server/sessions/commit/reaper.h"
#include "server/snapshots/snapshot_scheduler.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

// Owns the parts of a server and connects them. Each part is given only the parts that it uses.
// Those are declared before it, and so outlive it.
struct MetaServer::Parts {
  Parts(OpenVolume opened, MaintenanceOptions maintenance)
      : volume(std::move(opened)), options(std::move(maintenance)) {}
  ~Parts() { notifier.Close(); }

  // Makes the parts that need the lease table or the scheduler, and returns all the methods.
  std::vector<rpc::Methods> MakeServices(UpgradeService::RequireOnDisk require_on_disk,
                                         const MetaOptions& meta_options);

  std::unique_ptr<DataDirectory> directory;
  OpenVolume volume;
  const MaintenanceOptions options;
  Metadata& metadata = *volume.metadata;

  Registry registry{metadata, volume.credentials()};
  ConnectionChecker connection_checker{registry};
  Prober prober{metadata, registry, options.probe_interval};
  Planner planner{metadata};
  DirtyStripeGroups dirty_groups;
  Pins pins{dirty_groups};
  RenewalNotifier notifier;
  SpaceCreditTable credits{metadata, notifier};
  Reaper reaper{metadata};
  std::unique_ptr<LeaseTable> leases;
  TreeCopyLock tree_copy_lock;
  SnapshotScheduler snapshot_scheduler{metadata, pins, tree_copy_lock};
  MetadataBackupWriter backup_writer{metadata, registry, planner, dirty_groups, volume.backup_key};

  SuspectStripes suspects;
  ReadTracker read_tracker{options.hot_window};
  HotReplicas hot_replicas{dirty_groups, options.hot_bytes};
  Sweeper sweeper{pins, dirty_groups, hot_replicas, backup_writer, credits};
  KeyHolders key_holders;
  JobTable jobs{{planner, pins, dirty_groups, suspects, backup_writer, sweeper, key_holders},
                read_tracker,
                hot_replicas,
                tree_copy_lock};
  std::unique_ptr<Scheduler> scheduler;
  Monitor monitor{metadata, registry, credits, backup_writer, hot_replicas, key_holders};
  std::optional<Alerter> alerter;

  MountCallCounter mount_calls;
  ReadFeedback feedback{metadata, registry, prober, suspects, read_tracker, hot_replicas};
  RegistryService nodes{registry, volume.authority.get()};
  AccessService access{metadata, registry, backup_writer, volume.authority.get()};
  PeerService peers{metadata, volume.directory};
  ReadService reads{metadata, key_holders};
  HistoryService history{metadata, pins, tree_copy_lock, backup_writer};
  PolicyService policies{metadata, backup_writer};
  VerificationService verification{metadata, registry, suspects};
  std::optional<SessionService> sessions;
  std::optional<WriteService> writes;
  std::optional<BackupService> backups;
  std::unique_ptr<AdminService> admin;
  std::optional<ClientService> clients;
  std::optional<UpgradeService> upgrades;
  std::optional<RuleService> rules;
  std::optional<SnapshotService> snapshots;
  std::optional<ReplicationService> replication;
  std::optional<EnrolmentService> enrolment;
  std::unique_ptr<rpc::Listener> listener;
  std::unique_ptr<rpc::Listener> private_listener;
};

std::vector<rpc::Methods> MetaServer::Parts::MakeServices(
    UpgradeService::RequireOnDisk require_on_disk, const MetaOptions& meta_options) {
  Authority* const authority = volume.authority.get();
  admin = std::make_unique<AdminService>(metadata, registry, prober, monitor, *scheduler,
                                         mount_calls, meta_options.drives);
  return {
      nodes.Methods(),
      access.Methods(),
      peers.Methods(),
      history.Methods(),
      policies.Methods(),
      verification.Methods(),
      replication.emplace(metadata, registry, planner, pins, tree_copy_lock, *leases, backup_writer)
          .Methods(),
      admin->Methods(),
      enrolment.emplace(metadata, registry, *leases, backup_writer, authority).Methods(),
      {{pb::HoldKeyRequest::descriptor(), std::bind_front(&KeyHolders::Serve, &key_holders)}},
      mount_calls.Watch(reads.Methods()),
      mount_calls.Watch(sessions
                            .emplace(metadata, registry, planner, *leases, credits, notifier,
                                     feedback,
                                     authority == nullptr ? std::nullopt : authority->owner_token())
                            .Methods()),
      mount_calls.Watch(writes
                            .emplace(metadata, registry, planner, pins, *leases, backup_writer,
                                     !meta_options.no_deltas)
                            .Methods()),
      mount_calls.Watch(backups.emplace(metadata, registry, *leases, credits).Methods()),
      clients.emplace(metadata, credits, sweeper, *leases).Methods(),
      upgrades
          .emplace(metadata, registry, credits, pins, tree_copy_lock, backup_writer,
                   std::move(require_on_disk))
          .Methods(),
      rules.emplace(metadata, registry, tree_copy_lock, *leases).Methods(),
      snapshots.emplace(metadata, pins, tree_copy_lock, backup_writer, *leases).Methods()};
}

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
  ASSIGN_OR_RETURN(auto server, Serve(std::move(volume), *claimed, options));
  claimed->Keep();
  server->parts_->directory = std::move(claimed);
  return server;
}

absl::StatusOr<std::unique_ptr<MetaServer>> MetaServer::Serve(OpenVolume volume,
                                                              DataDirectory& directory,
                                                              const MetaOptions& options) {
  auto parts = std::make_unique<Parts>(std::move(volume), options.maintenance);
  ASSIGN_OR_RETURN(parts->leases, LeaseTable::Open(parts->metadata, parts->notifier));
  ASSIGN_OR_RETURN(parts->scheduler, Scheduler::Start(parts->metadata, parts->registry, parts->jobs,
                                                      options.maintenance));
  rpc::LeaderCheck leads;
  if (const Leadership* leadership = parts->metadata.leadership())
    leads = [leadership] { return leadership->Check(); };
  const auto require_on_disk = [&directory, options](const Features& features) {
    return RequireOnDisk(directory, options, features);
  };
  const std::vector<rpc::Methods> services = parts->MakeServices(require_on_disk, options);
  const auto listen = [&](const rpc::Address& address) {
    return rpc::Listener::Start(address, services, parts->volume.access_control(),
                                parts->metadata.features(), leads);
  };
  ASSIGN_OR_RETURN(parts->listener, listen(options.listen));
  ASSIGN_OR_RETURN(const rpc::Address advertised,
                   parts->listener->address().Advertised(options.advertised_host));
  parts->enrolment->set_address(advertised.ToString());
  if (options.private_socket) {
    ASSIGN_OR_RETURN(parts->private_listener, listen(*options.private_socket));
  }
  parts->alerter.emplace(parts->monitor, options.maintenance.on_alert);
  return std::unique_ptr<MetaServer>(new MetaServer(std::move(parts)));
}

MetaServer::MetaServer(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}
MetaServer::~MetaServer() = default;

const rpc::Address& MetaServer::address() const { return parts_->listener->address(); }
const pb::Volume& MetaServer::volume() const { return parts_->metadata.volume(); }

std::optional<Token> MetaServer::owner_token() const {
  return parts_->volume.authority == nullptr ? std::nullopt
                                             : parts_->volume.authority->owner_token();
}

absl::StatusOr<bool> MetaServer::HasUsedTls() const {
  ASSIGN_OR_RETURN(const auto authority, parts_->metadata.Snapshot()->Get(keys::kAuthority));
  return authority.has_value();
}

absl::StatusOr<std::vector<pb::NodeRecord>> MetaServer::Nodes() const {
  return ReadNodes(*parts_->metadata.Snapshot());
}

absl::StatusOr<std::vector<pb::NodeStatus>> MetaServer::NodeStates() const {
  return parts_->registry.Nodes();
}

absl::StatusOr<Overview> MetaServer::Describe(Detail detail) const {
  const Metadata& metadata = parts_->metadata;
  if (const Leadership* leadership = metadata.leadership()) RETURN_IF_ERROR(leadership->Check());
  Overview overview;
  pb::GetStatusRequest request;
  request.set_with_mounts(detail == Detail::kFull);
  RETURN_IF_ERROR(parts_->admin->Describe(request, [] { return false; }, overview.status));
  if (detail == Detail::kFull) {
    ASSIGN_OR_RETURN(overview.snapshots, SnapshotCatalog::Of(*metadata.Snapshot()));
  }
  return overview;
}

void MetaServer::NoteStartFault(const Path& directory, const pb::Fault& fault) {
  parts_->registry.NoteStartFault(directory, fault);
}

void MetaServer::StopMaintenanceAndAlerts() {
  parts_->alerter.reset();
  parts_->scheduler->Stop();
}

}  // namespace evenfs::server
