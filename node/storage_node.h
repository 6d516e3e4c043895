#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/io/data_directory.h"
#include "common/rpc/call/channel.h"
#include "common/rpc/serve/listener.h"
#include "node/member/heartbeat.h"
#include "proto/registry.pb.h"

namespace evenfs::node {

class OrderService;
class PeerBook;
class ShardService;

struct NodeOptions {
  Path directory;
  rpc::Address listen;
  std::vector<rpc::Address> servers;
  std::string advertised_host;  // Empty: the one that it listens on.
  // Its name, domain, capacity and bandwidth. Without a name, the server makes one.
  pb::NodeDescription settings;
  rpc::SharedCredentials credentials;
};

// A running storage node. It stops when destroyed.
class StorageNode {
 public:
  // A new disk joins the server's volume. A known one starts even if the server is away. A start
  // that fails leaves a new directory as it was.
  static absl::StatusOr<std::unique_ptr<StorageNode>> Start(const NodeOptions& options);
  // Serves the shards of a known disk, without a server. For recovery.
  static absl::StatusOr<std::unique_ptr<StorageNode>> StartAlone(const Path& directory,
                                                                 const rpc::Address& listen);
  ~StorageNode();

  const rpc::Address& address() const { return listener_->address(); }
  const Path& directory() const { return directory_->path(); }
  absl::StatusOr<pb::NodeReport> Report() const;

 private:
  StorageNode();

  static absl::StatusOr<std::unique_ptr<StorageNode>> Open(const Path& directory);
  absl::Status Listen(const rpc::Address& address, const rpc::SharedCredentials& credentials);
  absl::StatusOr<pb::JoinRequest> Describe(const NodeOptions& options) const;
  // Gives `join` the identity of the disk, which it makes if the disk is new.
  absl::Status Identify(pb::JoinRequest& join);

  std::unique_ptr<DataDirectory> directory_;
  std::unique_ptr<ShardStore> store_;
  std::unique_ptr<Membership> membership_;
  std::unique_ptr<Reporter> reporter_;
  std::unique_ptr<rpc::Channel> server_;
  std::unique_ptr<ClearanceKeeper> clearance_;
  std::unique_ptr<PeerBook> peers_;
  std::unique_ptr<ShardService> shards_;
  std::unique_ptr<OrderService> orders_;
  std::unique_ptr<rpc::Listener> listener_;
  std::unique_ptr<Heartbeat> heartbeat_;
};

}  // namespace evenfs::node
