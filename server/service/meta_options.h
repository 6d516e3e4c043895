#pragma once

#include <optional>

#include "common/crypto/key_file.h"
#include "common/io/data_directory.h"
#include "common/rpc/address.h"
#include "server/auth/authority_options.h"
#include "server/maintenance/options.h"
#include "server/service/embedded_drives.h"
#include "server/service/volume_options.h"

namespace evenfs::server {

struct MetaOptions {
  Path directory;
  rpc::Address listen;
  std::optional<rpc::Address> private_socket;  // A second address, for the volume's owner.
  std::string advertised_host;                 // If empty, it follows from `listen`.
  VolumeFlags volume;
  MaintenanceOptions maintenance;
  bool no_deltas = false;  // New chunks are stored whole. Existing deltas stay as they are.
  EmbeddedDrives* drives = nullptr;             // Set by `up`. It must outlive the server.
  std::optional<AuthorityOptions> authority;    // Without it there is no TLS.
  std::optional<KeyFile> key_file;              // If set, a new volume is encrypted.
  std::optional<pb::ExportedKey> imported_key;  // If set, a new volume has this key.
  bool needs_key = false;  // An encrypted volume does not start without `key_file`.
  // The directory of `up`, which contains the server's and must require the same features.
  DataDirectory* enclosing_directory = nullptr;
};

}  // namespace evenfs::server
