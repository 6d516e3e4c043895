#pragma once

#include "common/rpc/serve/listener.h"
#include "server/service/open_volume.h"

namespace evenfs::server {

// Listens on the address of a server that does not lead, and refuses every call with the reason.
class Standby {
 public:
  // `why` must be thread-safe.
  static absl::StatusOr<std::unique_ptr<Standby>> Start(std::shared_ptr<Database> store,
                                                        const Path& directory,
                                                        const MetaOptions& options,
                                                        std::function<std::string()> why);

  // The credentials with which this server calls the leader.
  rpc::SharedCredentials credentials() const { return volume_.credentials(); }

 private:
  explicit Standby(OpenVolume volume) : volume_(std::move(volume)) {}

  OpenVolume volume_;
  std::unique_ptr<rpc::Listener> listener_;
};

}  // namespace evenfs::server
