#include "server/meta_server.h"

#include "common/io/data_directory.h"
#include "common/rpc/listener.h"
#include "server/access/keyring.h"
#include "server/commit/reaper.h"
#include "server/health/alerter.h"
#include "server/members/node_records.h"
#include "server/service/access_service.h"
#include "server/service/admin_service.h"
#include "server/service/registry_service.h"

namespace evenfs::server {
namespace {

// The identity file is written last, and says that the store must be there: without it, a store
// that was lost would come back as a new, empty volume.
absl::StatusOr<std::unique_ptr<Metadata>> OpenVolume(const DataDirectory& directory,
                                                     const MetaOptions& options) {
  const VolumeFlags& flags = options.volume;
  pb::Volume volume;
  ASSIGN_OR_RETURN(const bool known, directory.ReadIdentity(volume));
  if (known) {
    RETURN_IF_ERROR(CheckVolumeFlags(flags, volume.options()));
  } else {
    volume.set_id(RandomIdentity());
    volume.set_embedded(options.embedded);
    volume.set_encrypted(options.key_file.has_value());
    ASSIGN_OR_RETURN(*volume.mutable_options(), ParseVolumeFlags(flags));
  }
  // The mount of `up` would fail for want of the key, but only after the volume had started.
  if (options.embedded && !options.key_file) RETURN_IF_ERROR(Unlock(volume, {}, {}).status());
  auto database = Database::Open(directory.path() / "store", /*create=*/!known);
  if (!database.ok() && known) {
    return Error(database.status().code(),
                 "{}; if it is lost or damaged, move {} aside and run 'evenfs recover'",
                 Message(database.status()), directory.path().string());
  }
  RETURN_IF_ERROR(database.status());
  ASSIGN_OR_RETURN(auto metadata, Metadata::Open(*std::move(database),
                                                 known ? std::nullopt : std::optional(volume)));
  if (!known) {
    RETURN_IF_ERROR(CheckVolumeFlags(flags, metadata->volume().options()));
    RETURN_IF_ERROR(directory.WriteIdentity(metadata->volume()));
  }
  return metadata;
}

}  // namespace

struct MetaServer::Parts {
  Parts(std::unique_ptr<DataDirectory> claimed, std::unique_ptr<Metadata> opened,
        std::unique_ptr<Authority> tls, const std::optional<Key>& copy_key,
        const UpkeepOptions& upkeep)
      : directory(std::move(claimed)),
        metadata(std::move(opened)),
        authority(std::move(tls)),
        core(*metadata, upkeep.probe_interval,
             authority == nullptr ? nullptr : authority->gate().credentials(), copy_key) {}
  ~Parts() { core.doorbell.Close(); }

  std::unique_ptr<DataDirectory> directory;
  std::unique_ptr<Metadata> metadata;
  std::unique_ptr<Authority> authority;
  Core core;
  Reaper reaper{*metadata};
  Monitor monitor{core};
  std::unique_ptr<LeaseTable> leases;
  std::unique_ptr<Scheduler> scheduler;
  std::optional<Alerter> alerter;
  RegistryService nodes{core.registry, authority.get()};
  AccessService access{core, authority.get()};
  std::optional<MountService> mounts;
  std::optional<AdminService> admin;
  std::unique_ptr<rpc::Listener> listener;
};

absl::StatusOr<std::unique_ptr<MetaServer>> MetaServer::Start(const MetaOptions& options) {
  ASSIGN_OR_RETURN(auto claimed, DataDirectory::Claim(options.directory, "meta"));
  ASSIGN_OR_RETURN(auto opened, OpenVolume(*claimed, options));
  ASSIGN_OR_RETURN(const auto copy_key, OpenKeyring(*opened, claimed->path(), options.key_file));
  std::unique_ptr<Authority> authority;
  if (options.authority) {
    ASSIGN_OR_RETURN(authority, Authority::Open(*opened, claimed->path(), *options.authority));
  }
  const rpc::Gate* gate = authority == nullptr ? nullptr : &authority->gate();
  auto parts = std::make_unique<Parts>(std::move(claimed), std::move(opened), std::move(authority),
                                       copy_key, options.upkeep);
  Core& core = parts->core;
  ASSIGN_OR_RETURN(parts->leases, LeaseTable::Open(core.metadata, core.doorbell));
  ASSIGN_OR_RETURN(parts->scheduler, Scheduler::Start(core, options.upkeep));
  MountService& mounts = parts->mounts.emplace(core, *parts->leases);
  AdminService& admin = parts->admin.emplace(core, parts->monitor, *parts->scheduler, mounts);
  ASSIGN_OR_RETURN(parts->listener, rpc::Listener::Start(options.listen,
                                                         {parts->nodes.Methods(), mounts.Methods(),
                                                          admin.Methods(), parts->access.Methods()},
                                                         gate));
  parts->alerter.emplace(parts->monitor, options.upkeep.on_alert);
  parts->directory->Keep();
  return std::unique_ptr<MetaServer>(new MetaServer(std::move(parts)));
}

MetaServer::MetaServer(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}
MetaServer::~MetaServer() = default;

const rpc::Address& MetaServer::address() const { return parts_->listener->address(); }
const pb::Volume& MetaServer::volume() const { return parts_->metadata->volume(); }

absl::StatusOr<std::vector<pb::NodeRecord>> MetaServer::Nodes() const {
  return ReadNodes(*parts_->metadata->Snapshot());
}

void MetaServer::StopWatching() {
  parts_->alerter.reset();
  parts_->scheduler->Stop();
}

}  // namespace evenfs::server
