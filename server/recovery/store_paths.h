// The paths of the store within a server's directory.
#pragma once

#include "common/io/data_directory.h"
#include "proto/records.pb.h"

namespace evenfs::server {

inline Path StoreIn(const DataDirectory& directory) { return directory.path() / "store"; }
// Where a store is built, so that an unfinished one is never mistaken for a complete one.
inline Path PartialStoreIn(const DataDirectory& directory) {
  return directory.path() / "store.partial";
}

// Makes the partial store the directory's store, replacing any old one. Both must be closed. A
// crash leaves the old store, the new one or none, and never a store without its secrets.
absl::Status InstallPartialStore(DataDirectory& directory, const pb::Volume& volume,
                                 const pb::ServerSecrets& secrets);

}  // namespace evenfs::server
