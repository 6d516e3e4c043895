// Opens the store and the keys in a server's directory.
#pragma once

#include "common/io/data_directory.h"
#include "server/auth/authority.h"
#include "server/service/meta_options.h"

namespace evenfs::server {

// Makes the server's directory, and any that encloses it, refuse programs that lack `features`.
absl::Status RequireOnDisk(DataDirectory& directory, const MetaOptions& options,
                           const Features& features);

// Makes the volume if the directory has none.
absl::StatusOr<std::shared_ptr<Database>> OpenStore(DataDirectory& directory,
                                                    const MetaOptions& options);

// An open store, together with the volume's keys.
struct OpenVolume {
  // Also creates any keys that `options` calls for and the volume lacks.
  static absl::StatusOr<OpenVolume> Of(std::shared_ptr<Database> store, const Path& directory,
                                       const MetaOptions& options,
                                       Leadership* leadership = nullptr);

  const rpc::AccessControl* access_control() const {
    return authority == nullptr ? nullptr : &authority->access_control();
  }
  rpc::SharedCredentials credentials() const {
    return authority == nullptr ? nullptr : access_control()->credentials();
  }

  Path directory;
  std::unique_ptr<Metadata> metadata;
  std::optional<Key> backup_key;
  std::unique_ptr<Authority> authority;  // Null without TLS.
};

}  // namespace evenfs::server
