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

// Where the other nodes are, as the server has last said. Thread-safe.
class PeerBook {
 public:
  // `server` is null for a node that has none.
  PeerBook(const Membership& membership, rpc::SharedCredentials credentials, rpc::Channel* server)
      : membership_(membership), credentials_(std::move(credentials)), server_(server) {}

  // For an order, which says where they are. While calls to them wait, the server is asked again,
  // so that a call to one that has gone down ends.
  Peers Meet(const pb::ClusterState& cluster, std::function<bool()> cancelled);
  // For a mount's call. It asks the server, unless that has just said.
  absl::StatusOr<Peers> Ask(std::function<bool()> cancelled);

 private:
  Peers Watching(std::function<bool()> cancelled) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void RefreshIfOld();

  const Membership& membership_;
  const rpc::SharedCredentials credentials_;
  rpc::Channel* const server_;

  absl::Mutex mutex_;
  std::optional<NodeDirectory> nodes_ ABSL_GUARDED_BY(mutex_);
  absl::Time refreshed_ ABSL_GUARDED_BY(mutex_);  // Or tried to.
  absl::Time met_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::node
