#pragma once

#include <memory>

#include "common/io/disk.h"
#include "common/rpc/address.h"
#include "server/volume_options.h"

namespace evenfs::server {

// A running metadata server. It stops when destroyed.
class MetaServer {
 public:
  // Makes the volume if `directory` has none. A start that fails leaves a new directory as it was.
  static absl::StatusOr<std::unique_ptr<MetaServer>> Start(const Path& directory,
                                                           const rpc::Address& listen,
                                                           const VolumeFlags& flags);
  ~MetaServer();

  const rpc::Address& address() const;
  const pb::Volume& volume() const;

 private:
  struct Parts;

  explicit MetaServer(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace evenfs::server
