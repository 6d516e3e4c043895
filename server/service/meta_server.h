#pragma once

#include <memory>
#include <vector>

#include "proto/registry.pb.h"
#include "server/service/meta_options.h"
#include "server/service/overview.h"

namespace evenfs::server {

struct OpenVolume;

// A running metadata server. It stops when destroyed.
class MetaServer {
 public:
  // Makes the volume if the directory has none. A start that fails leaves a new directory as it
  // was.
  static absl::StatusOr<std::unique_ptr<MetaServer>> Start(const MetaOptions& options);
  // For a server that has been elected, and whose directory is claimed already.
  static absl::StatusOr<std::unique_ptr<MetaServer>> Serve(OpenVolume volume,
                                                           const MetaOptions& options);
  ~MetaServer();

  const rpc::Address& address() const;
  const pb::Volume& volume() const;
  absl::StatusOr<std::vector<pb::NodeRecord>> Nodes() const;
  absl::StatusOr<Overview> Describe(Detail detail) const;

  // Says why a node of this process cannot start, or with a fault of no kind that it has.
  void NoteStartFault(const Path& directory, const pb::Fault& fault);

  // For before the nodes are stopped on purpose: it ends upkeep and alerts.
  void StopWatching();

 private:
  struct Parts;

  explicit MetaServer(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace evenfs::server
