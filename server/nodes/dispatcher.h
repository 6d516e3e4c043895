#pragma once

#include <functional>
#include <vector>

#include "common/rpc/call/call_group.h"
#include "common/stripe/node_directory.h"
#include "proto/node.pb.h"
#include "server/nodes/node_map.h"
#include "server/nodes/registry.h"

namespace evenfs::server {

// A request from the server to a node, and its outcome.
template <typename Request>
struct Order {
  NodeId node{};
  Request request;
  rpc::ResponseTo<Request> response;
  absl::Status status;
};

// Returns the node's order in `orders`, adding one if there is none.
template <typename AnOrder>
AnOrder& OrderFor(std::vector<AnOrder>& orders, NodeId node) {
  const auto found = std::ranges::find(orders, node, &AnOrder::node);
  return found != orders.end() ? *found : orders.emplace_back(AnOrder{.node = node});
}

// Sends orders to nodes. An order ends early if its node goes down. Not thread-safe.
class Dispatcher {
 public:
  Dispatcher(const Metadata& metadata, const Registry& registry, std::function<bool()> cancelled);

  // Returns the current state of the nodes, and updates the addresses that later orders use.
  absl::StatusOr<NodeMap> CurrentNodes();

  // Fills in the fence and the nodes' addresses, as far as the request has them. Run does this too.
  template <typename Request>
  void Address(Request& request) const {
    if constexpr (requires { request.fence(); }) {
      request.mutable_fence()->set_volume(directory_.volume());
      *request.mutable_fence()->mutable_log_position() = metadata_.log_position();
    }
    if constexpr (requires { request.cluster(); }) *request.mutable_cluster() = cluster_;
  }

  // Runs the orders in parallel, and stores each outcome in its order. Fails only if the caller has
  // cancelled or this server is stale.
  template <typename Request>
  absl::Status Run(std::vector<Order<Request>>& orders) {
    RETURN_IF_ERROR(metadata_.CheckNotStale());
    rpc::CallGroup calls;
    for (auto& order : orders) {
      Address(order.request);
      Start(calls, order.node, order.request, order.response, order.status);
    }
    calls.Wait();
    return Check();
  }

  // Fails with Cancelled once the caller has cancelled.
  absl::Status Check() const;

  // For callers that write shards to the nodes themselves.
  NodeDirectory& directory() { return directory_; }
  const std::function<bool()>& poll() const { return poll_; }

 private:
  void Start(rpc::CallGroup& calls, NodeId node, const google::protobuf::Message& request,
             google::protobuf::Message& response, absl::Status& status);

  const Metadata& metadata_;
  const Registry& registry_;
  const std::function<bool()> cancelled_;
  // Like `cancelled_`, but also keeps `directory_` up to date while calls are waiting.
  const std::function<bool()> poll_;
  NodeDirectory directory_;
  pb::ClusterState cluster_;
  absl::Time looked_;
};

}  // namespace evenfs::server
