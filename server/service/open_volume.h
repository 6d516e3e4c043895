// From a server's directory to what it serves.
#pragma once

#include "common/io/data_directory.h"
#include "server/auth/authority.h"
#include "server/service/meta_options.h"

namespace evenfs::server {

// Makes the volume if the directory has none.
absl::StatusOr<std::shared_ptr<Database>> OpenStore(const DataDirectory& directory,
                                                    const MetaOptions& options);

// A store with its keys.
struct OpenVolume {
  // Makes the keys that the options call for and the volume lacks.
  static absl::StatusOr<OpenVolume> Of(std::shared_ptr<Database> store, const Path& directory,
                                       const MetaOptions& options,
                                       Leadership* leadership = nullptr);

  const rpc::Gate* gate() const { return authority == nullptr ? nullptr : &authority->gate(); }
  rpc::SharedCredentials credentials() const {
    return authority == nullptr ? nullptr : gate()->credentials();
  }

  Path directory;
  std::unique_ptr<Metadata> metadata;
  std::optional<Key> copy_key;
  std::unique_ptr<Authority> authority;  // Null without TLS.
};

}  // namespace evenfs::server
