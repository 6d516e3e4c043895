#include "server/meta_server.h"

#include "common/io/data_directory.h"
#include "common/rpc/listener.h"
#include "server/commit/reaper.h"
#include "server/service/admin_service.h"
#include "server/service/registry_service.h"

namespace evenfs::server {
namespace {

// The identity file is written last, and says that the store must be there: without it, a store
// that was lost would come back as a new, empty volume.
absl::StatusOr<std::unique_ptr<Metadata>> OpenVolume(const DataDirectory& directory,
                                                     const VolumeFlags& flags) {
  pb::Volume volume;
  ASSIGN_OR_RETURN(const bool known, directory.ReadIdentity(volume));
  if (known) {
    RETURN_IF_ERROR(CheckVolumeFlags(flags, volume.options()));
  } else {
    volume.set_id(RandomIdentity());
    ASSIGN_OR_RETURN(*volume.mutable_options(), ParseVolumeFlags(flags));
  }
  ASSIGN_OR_RETURN(auto database, Database::Open(directory.path() / "store", /*create=*/!known));
  ASSIGN_OR_RETURN(auto metadata, Metadata::Open(std::move(database),
                                                 known ? std::nullopt : std::optional(volume)));
  if (!known) {
    RETURN_IF_ERROR(CheckVolumeFlags(flags, metadata->volume().options()));
    RETURN_IF_ERROR(directory.WriteIdentity(metadata->volume()));
  }
  return metadata;
}

}  // namespace

struct MetaServer::Parts {
  Parts(std::unique_ptr<DataDirectory> claimed, std::unique_ptr<Metadata> opened)
      : directory(std::move(claimed)), metadata(std::move(opened)) {}
  ~Parts() { doorbell.Close(); }

  std::unique_ptr<DataDirectory> directory;
  std::unique_ptr<Metadata> metadata;
  Registry registry{*metadata};
  Reaper reaper{*metadata};
  Doorbell doorbell;
  Roster roster{*metadata, doorbell};
  std::unique_ptr<LeaseTable> leases;
  RegistryService nodes{registry};
  std::optional<MountService> mounts;
  std::optional<AdminService> admin;
  std::unique_ptr<rpc::Listener> listener;
};

absl::StatusOr<std::unique_ptr<MetaServer>> MetaServer::Start(const Path& directory,
                                                              const rpc::Address& listen,
                                                              const VolumeFlags& flags) {
  ASSIGN_OR_RETURN(auto claimed, DataDirectory::Claim(directory, "meta"));
  ASSIGN_OR_RETURN(auto opened, OpenVolume(*claimed, flags));
  auto parts = std::make_unique<Parts>(std::move(claimed), std::move(opened));
  Metadata& metadata = *parts->metadata;
  ASSIGN_OR_RETURN(parts->leases, LeaseTable::Open(metadata, parts->doorbell));
  MountService& mounts = parts->mounts.emplace(metadata, parts->registry, *parts->leases,
                                               parts->roster, parts->doorbell);
  AdminService& admin = parts->admin.emplace(metadata, parts->registry, parts->roster, mounts);
  ASSIGN_OR_RETURN(parts->listener, rpc::Listener::Start(listen, {&parts->nodes, &mounts, &admin}));
  parts->directory->Keep();
  return std::unique_ptr<MetaServer>(new MetaServer(std::move(parts)));
}

MetaServer::MetaServer(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}
MetaServer::~MetaServer() = default;

const rpc::Address& MetaServer::address() const { return parts_->listener->address(); }
const pb::Volume& MetaServer::volume() const { return parts_->metadata->volume(); }

}  // namespace evenfs::server
