#pragma once

#include <memory>
#include <vector>

#include "common/crypto/token.h"
#include "proto/registry.pb.h"
#include "server/service/meta_options.h"
#include "server/service/overview.h"

namespace evenfs::server {

struct OpenVolume;

// A running metadata server. It stops when destroyed.
class MetaServer {
 public:
  // Creates the volume if the directory has none. A failed start leaves a new directory as it was.
  static absl::StatusOr<std::unique_ptr<MetaServer>> Start(const MetaOptions& options);
  // Serves a volume that is open already, as an elected server does. `directory` must be claimed,
  // and must outlive the server.
  static absl::StatusOr<std::unique_ptr<MetaServer>> Serve(OpenVolume volume,
                                                           DataDirectory& directory,
                                                           const MetaOptions& options);
  ~MetaServer();

  const rpc::Address& address() const;
  const pb::Volume& volume() const;
  // See Authority::owner_token.
  std::optional<Token> owner_token() const;
  absl::StatusOr<bool> HasUsedTls() const;
  absl::StatusOr<std::vector<pb::NodeRecord>> Nodes() const;
  absl::StatusOr<std::vector<pb::NodeStatus>> NodeStates() const;
  absl::StatusOr<Overview> Describe(Detail detail) const;

  // Records why the node in `directory`, which runs in this process, cannot start. A fault of kind
  // NONE clears the record.
  void NoteStartFault(const Path& directory, const pb::Fault& fault);

  // Stops maintenance and alerts. Call it before stopping the nodes on purpose, so that they are
  // not taken for failed.
  void StopMaintenanceAndAlerts();

 private:
  struct Parts;

  explicit MetaServer(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace evenfs::server
