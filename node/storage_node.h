#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/io/data_directory.h"
#include "common/rpc/channel.h"
#include "common/rpc/listener.h"
#include "node/heartbeat.h"
#include "node/shard_store.h"

namespace evenfs::node {

class ShardService;

struct NodeOptions {
  Path directory;
  rpc::Address listen;
  std::vector<rpc::Address> servers;
  std::string advertised_host;  // Empty: the one that it listens on.
  std::string name;             // Empty: the one that it has, or else one that the server makes.
  std::string domain;
  uint64_t capacity_bytes = 0;
  uint64_t bandwidth_bytes_per_second = 0;
};

// A running storage node. It stops when destroyed.
class StorageNode {
 public:
  // A new disk joins the server's volume. A known one starts even if the server is away. A start
  // that fails leaves a new directory as it was.
  static absl::StatusOr<std::unique_ptr<StorageNode>> Start(const NodeOptions& options);
  ~StorageNode();

  const rpc::Address& address() const { return listener_->address(); }

 private:
  explicit StorageNode(const NodeOptions& options);

  absl::StatusOr<pb::JoinRequest> Describe(const NodeOptions& options) const;
  // Gives `join` the identity of the disk, which it makes if the disk is new.
  absl::Status Identify(pb::JoinRequest& join);

  Wakeup report_due_;
  std::unique_ptr<DataDirectory> directory_;
  std::unique_ptr<ShardStore> store_;
  std::unique_ptr<ShardService> service_;
  std::unique_ptr<rpc::Listener> listener_;
  rpc::Channel server_;
  std::unique_ptr<Heartbeat> heartbeat_;
};

}  // namespace evenfs::node
