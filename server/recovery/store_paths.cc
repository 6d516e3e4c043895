#include "server/recovery/store_paths.h"

#include "server/auth/secrets.h"

namespace evenfs::server {

absl::Status InstallPartialStore(DataDirectory& directory, const pb::Volume& volume,
                                 const pb::ServerSecrets& secrets) {
  const Path store = StoreIn(directory);
  const Path old = directory.path() / "store.old";
  RETURN_IF_ERROR(directory.Require(Features(volume.features())));
  RETURN_IF_ERROR(RemoveTree(old));
  if (const absl::Status moved = LocalDisk().Rename(store, old); !absl::IsNotFound(moved))
    RETURN_IF_ERROR(moved);
  RETURN_IF_ERROR(LocalDisk().SyncDirectory(directory.path()));
  RETURN_IF_ERROR(WriteSecrets(directory.path(), secrets));
  RETURN_IF_ERROR(directory.WriteIdentity(volume));
  RETURN_IF_ERROR(LocalDisk().Rename(PartialStoreIn(directory), store));
  RETURN_IF_ERROR(LocalDisk().SyncDirectory(directory.path()));
  return RemoveTree(old);
}

}  // namespace evenfs::server
