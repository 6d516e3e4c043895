#pragma once

#include <optional>

#include "common/rpc/call/channel.h"
#include "common/stripe/node_directory.h"
#include "node/member/membership.h"

namespace evenfs::node {

struct Peers {
  NodeDirectory& nodes;
  std::function<bool()> cancelled;
};

// Keeps the addresses of the other nodes, as the server last reported them. Thread-safe.
class PeerDirectory {
 public:
  // `server` is null if the node runs without a metadata server.
  PeerDirectory(const Membership& membership, rpc::SharedCredentials credentials,
                rpc::Channel* server)
      : membership_(membership), credentials_(std::move(credentials)), server_(server) {}

  // Returns the peers for carrying out an order, which lists them in `cluster`. While calls to
  // peers are waiting, the list is refreshed from the server, so that a call to a node that has
  // gone down ends.
  Peers ForOrder(const pb::ClusterState& cluster, std::function<bool()> cancelled);
  // Returns the peers for serving a mount's call. Fetches the list from the server, unless one was
  // received in the last second.
  absl::StatusOr<Peers> Ask(std::function<bool()> cancelled);

 private:
  Peers MakePeers(std::function<bool()> cancelled) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void RefreshIfOld();

  const Membership& membership_;
  const rpc::SharedCredentials credentials_;
  rpc::Channel* const server_;

  absl::Mutex mutex_;
  std::optional<NodeDirectory> nodes_ ABSL_GUARDED_BY(mutex_);
  // When the list was last refreshed, or a refresh was last attempted.
  absl::Time last_refresh_ ABSL_GUARDED_BY(mutex_);
  absl::Time last_listed_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::node
