// Where a server's directory has its store.
#pragma once

#include "common/io/data_directory.h"
#include "proto/records.pb.h"

namespace evenfs::server {

inline Path StoreIn(const DataDirectory& directory) { return directory.path() / "store"; }
// One that is being built, and must never pass for a whole one.
inline Path PartialStoreIn(const DataDirectory& directory) {
  return directory.path() / "store.partial";
}

// Puts that in the place of any other. Both must be closed. A crash leaves the old store, the new
// one, or none, and never a store without its secrets.
absl::Status InstallPartialStore(const DataDirectory& directory, const pb::Volume& volume,
                                 const pb::ServerSecrets& secrets);

}  // namespace evenfs::server
