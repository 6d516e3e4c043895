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
  std::string advertised_host;  // Empty: the one that it listens on.
  // Its name, domain, capacity and bandwidth. Without a name, the server makes one.
  pb::NodeDescription settings;
  rpc::SharedCredentials credentials;
  absl::Duration disk_timeout = kDefaultDiskTimeout;
};

// A running storage node.
class StorageNode {
 public:
  // A new disk joins the server's volume. A known one starts even if the server is away. A start
  // that fails leaves a new directory as it was. It waits for as long as the disk hangs.
  static absl::StatusOr<std::unique_ptr<StorageNode>> Start(const NodeOptions& options);
  // Serves the shards of a known disk, without a server. For recovery.
  static absl::StatusOr<std::unique_ptr<StorageNode>> StartAlone(const Path& directory,
                                                                 const rpc::Address& listen);
  // Stops the node. If its disk hangs, the threads that wait for it are left behind as a detached
  // task.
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
