#include "server/service/open_volume.h"

#include <spdlog/spdlog.h>

#include "server/auth/keyring.h"
#include "server/nodes/pool_records.h"
#include "server/recovery/store_paths.h"

namespace evenfs::server {
namespace {

// Once the code has been changed, the flag may give any that the volume has had. Those are not
// recorded, so it is then ignored.
absl::Status CheckCodeFlag(const VolumeFlags& flags, const Metadata& metadata) {
  const pb::VolumeOptions& options = metadata.volume().options();
  absl::Status as_made = CheckVolumeFlags(flags, options);
  if (as_made.ok()) return as_made;
  ASSIGN_OR_RETURN(const PoolRecords pools, ReadPools(*metadata.Snapshot(), options));
  const pb::Pool& pool = pools.at(PoolId{});
  if (pool.data_shards() != options.data_shards() ||
      pool.parity_shards() != options.parity_shards()) {
    spdlog::info("--code is only for a new volume; this one has {}+{}", pool.data_shards(),
                 pool.parity_shards());
    return absl::OkStatus();
  }
  return Error(as_made.code(), "{}; 'evenfs pool set default --code K+M' changes the code",
               Message(as_made));
}

}  // namespace

absl::Status RequireOnDisk(DataDirectory& directory, const MetaOptions& options,
                           const Features& features) {
  RETURN_IF_ERROR(directory.Require(features));
  if (options.enclosing_directory == nullptr) return absl::OkStatus();
  return options.enclosing_directory->Require(features);
}

// The identity file is written last, and from then on the store must exist. Otherwise a lost store
// would be replaced by a new, empty volume.
absl::StatusOr<std::shared_ptr<Database>> OpenStore(DataDirectory& directory,
                                                    const MetaOptions& options) {
  const VolumeFlags& flags = options.volume;
  pb::Volume volume;
  ASSIGN_OR_RETURN(const bool known, directory.ReadIdentity(volume));
  if (known) {
    VolumeFlags fixed = flags;
    fixed.code.reset();  // The store says whether the code has changed.
    RETURN_IF_ERROR(CheckVolumeFlags(fixed, volume.options()));
  } else {
    volume.set_id(RandomIdentity());
    volume.set_embedded(options.drives != nullptr);
    volume.set_encrypted(options.key_file || options.imported_key);
    ASSIGN_OR_RETURN(*volume.mutable_options(), ParseVolumeFlags(flags));
    ASSIGN_OR_RETURN(const Features features, ParseFeaturesFlag(flags));
    *volume.mutable_features() = features.ToList();
  }
  // Fail early if the key is missing. The mount of `up` would fail too, but only after the volume
  // had started.
  if (options.needs_key && !options.key_file) RETURN_IF_ERROR(Unlock(volume, {}, {}).status());
  auto database =
      Database::Open(StoreIn(directory), /*create=*/!known, options.maintenance.disk_timeout);
  if (!database.ok() && known && !absl::IsResourceExhausted(database.status()) &&
      !absl::IsUnavailable(database.status())) {
    return Error(database.status().code(),
                 "{}; if it is lost or damaged, move {} aside and run 'evenfs recover'",
                 Message(database.status()), directory.path().string());
  }
  RETURN_IF_ERROR(database.status());
  std::shared_ptr<Database> store = *std::move(database);
  ASSIGN_OR_RETURN(const auto metadata,
                   Metadata::Open(store, known ? std::nullopt : std::optional(volume)));
  const Features required = metadata->features().Get();
  if (known) {
    RETURN_IF_ERROR(CheckCodeFlag(flags, *metadata));
    // This writes only if a FORMAT file was lost. A failure must not keep the volume from being
    // read.
    LogIfError(RequireOnDisk(directory, options, required), "cannot record the volume's features");
    return store;
  }
  RETURN_IF_ERROR(CheckVolumeFlags(flags, metadata->volume().options()));
  RETURN_IF_ERROR(RequireOnDisk(directory, options, required));
  RETURN_IF_ERROR(directory.WriteIdentity(metadata->volume()));
  return store;
}

absl::StatusOr<OpenVolume> OpenVolume::Of(std::shared_ptr<Database> store, const Path& directory,
                                          const MetaOptions& options, Leadership* leadership) {
  OpenVolume volume{.directory = directory};
  ASSIGN_OR_RETURN(volume.metadata, Metadata::Open(std::move(store), std::nullopt, leadership));
  ASSIGN_OR_RETURN(volume.backup_key, OpenKeyring(*volume.metadata, directory, options.key_file,
                                                  options.imported_key));
  if (options.authority) {
    ASSIGN_OR_RETURN(volume.authority,
                     Authority::Open(*volume.metadata, directory, *options.authority));
  }
  return volume;
}

}  // namespace evenfs::server
