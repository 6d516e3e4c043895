#pragma once

#include <functional>
#include <vector>

#include "common/rpc/call/call_group.h"
#include "common/stripe/node_directory.h"
#include "proto/node.pb.h"
#include "server/nodes/node_map.h"
#include "server/nodes/registry.h"

namespace evenfs::server {

// An order, and what came of it.
template <typename Request, typename Response>
struct Order {
  NodeId node{};
  Request request;
  Response response;
  absl::Status status;
};

// The node's order, which is added if it has none.
template <typename AnOrder>
AnOrder& OrderFor(std::vector<AnOrder>& orders, NodeId node) {
  const auto found = std::ranges::find(orders, node, &AnOrder::node);
  return found != orders.end() ? *found : orders.emplace_back(AnOrder{.node = node});
}

// Gives the nodes orders, for one thread. An order ends early if its node goes down.
class Dispatcher {
 public:
  Dispatcher(const Metadata& metadata, const Registry& registry, std::function<bool()> cancelled);

  // The nodes as they are now, which later orders go by.
  absl::StatusOr<NodeMap> Look();

  // Runs them all at once. Fails only if the caller has given up, or this server is stale.
  template <typename Request, typename Response>
  absl::Status Run(std::vector<Order<Request, Response>>& orders) {
    RETURN_IF_ERROR(metadata_.CheckNotStale());
    rpc::CallGroup calls;
    for (auto& order : orders) {
      if constexpr (requires { order.request.authority(); }) {
        order.request.mutable_authority()->set_volume(directory_.volume());
        *order.request.mutable_authority()->mutable_standing() = metadata_.standing();
      }
      if constexpr (requires { order.request.cluster(); })
        *order.request.mutable_cluster() = cluster_;
      Start(calls, order.node, order.request, order.response, order.status);
    }
    calls.Wait();
    return Check();
  }

  // Fails with Cancelled once the caller has given up.
  absl::Status Check() const;

  // For writing shards directly.
  NodeDirectory& directory() { return directory_; }
  const std::function<bool()>& poll() const { return poll_; }

 private:
  void Start(rpc::CallGroup& calls, NodeId node, const google::protobuf::Message& request,
             google::protobuf::Message& response, absl::Status& status);

  const Metadata& metadata_;
  const Registry& registry_;
  const std::function<bool()> cancelled_;
  // The same, but it also keeps the directory up to date while calls are waiting.
  const std::function<bool()> poll_;
  NodeDirectory directory_;
  pb::ClusterState cluster_;
  absl::Time looked_;
};

}  // namespace evenfs::server
