#pragma once

#include <memory>

#include "common/crypto/key_file.h"
#include "common/io/disk.h"
#include "common/rpc/address.h"
#include "server/access/authority_options.h"
#include "server/upkeep/options.h"
#include "server/volume_options.h"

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

// A running metadata server. It stops when destroyed.
class MetaServer {
 public:
  // Makes the volume if the directory has none. A start that fails leaves a new directory as it
  // was.
  static absl::StatusOr<std::unique_ptr<MetaServer>> Start(const MetaOptions& options);
  ~MetaServer();

  const rpc::Address& address() const;
  const pb::Volume& volume() const;
  absl::StatusOr<std::vector<pb::NodeRecord>> Nodes() const;

  // For before the nodes are stopped on purpose: it ends upkeep and alerts.
  void StopWatching();

 private:
  struct Parts;

  explicit MetaServer(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace evenfs::server
