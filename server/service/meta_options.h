#pragma once

#include <optional>

#include "common/crypto/key_file.h"
#include "common/rpc/address.h"
#include "server/auth/authority_options.h"
#include "server/maintenance/options.h"
#include "server/service/volume_options.h"

namespace evenfs::server {

struct MetaOptions {
  Path directory;
  rpc::Address listen;
  VolumeFlags volume;
  UpkeepOptions upkeep;
  bool embedded = false;
  std::optional<AuthorityOptions> authority;  // Without it there is no TLS.
  std::optional<KeyFile> key_file;            // Makes a new volume an encrypted one.
};

}  // namespace evenfs::server
