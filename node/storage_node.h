#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/io/watched_disk.h"
#include "common/rpc/address.h"
#include "common/rpc/credentials.h"
#include "proto/registry.pb.h"

namespace evenfs::node {

struct NodeOptions {
  Path directory;
  rpc::Address listen;
  std::vector<rpc::Address> servers;
  std::string advertised_host;  // If empty, the host that the node listens on is advertised.
  // The node's name, failure domain, capacity and bandwidth. If there is no name, the server picks
  // one.
  pb::NodeDescription settings;
  rpc::SharedCredentials credentials;
  absl::Duration disk_timeout = kDefaultDiskTimeout;
  bool embedded = false;  // It runs in the server's process.
};

// A running storage node.
class StorageNode {
 public:
  // A new disk joins the server's volume. A disk that has joined before starts even if the server
  // is unreachable. A failed start leaves a new directory as it was. Blocks for as long as the disk
  // hangs.
  static absl::StatusOr<std::unique_ptr<StorageNode>> Start(const NodeOptions& options);
  // Serves the shards of a disk that has joined before, without a server. Recovery uses this.
  static absl::StatusOr<std::unique_ptr<StorageNode>> StartAlone(const Path& directory,
                                                                 const rpc::Address& listen);
  // Stops the node. If its disk hangs, this returns anyway, and a detached task finishes the
  // shutdown.
  ~StorageNode();

  const rpc::Address& address() const;
  const Path& directory() const;
  pb::NodeReport Report() const;

 private:
  struct Parts;

  explicit StorageNode(absl::Duration disk_timeout);

  const std::shared_ptr<WatchedDisk> disk_;
  std::shared_ptr<Parts> parts_;
};

}  // namespace evenfs::node
