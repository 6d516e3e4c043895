#include "server/nodes/dispatcher.h"

#include "common/base/clock.h"
#include "common/rpc/call/call_group.h"

namespace evenfs::server {

Dispatcher::Dispatcher(const Metadata& metadata, const Registry& registry,
                       std::function<bool()> cancelled)
    : metadata_(metadata),
      registry_(registry),
      cancelled_(std::move(cancelled)),
      poll_([this] {
        if (cancelled_()) return true;
        if (MonotonicNow() - looked_ > absl::Seconds(1))
          LogIfError(CurrentNodes().status(), "listing nodes");
        return false;
      }),
      directory_(metadata.volume().id(), NodeDirectory::Caller::kMaintenance,
                 registry.credentials()) {}

absl::StatusOr<NodeMap> Dispatcher::CurrentNodes() {
  RETURN_IF_ERROR(Check());
  looked_ = MonotonicNow();
  ASSIGN_OR_RETURN(auto nodes, registry_.Nodes());
  cluster_ = AddressesOf(nodes);
  directory_.Update(cluster_);
  return NodeMap(std::move(nodes));
}

absl::Status Dispatcher::Check() const {
  return cancelled_() ? absl::CancelledError("interrupted") : absl::OkStatus();
}

void Dispatcher::Start(rpc::CallGroup& calls, NodeId node, const google::protobuf::Message& request,
                       google::protobuf::Message& response, absl::Status& status) {
  auto call = directory_.PrepareCall(node, response, poll_,
                                     [&status](const absl::Status& outcome) { status = outcome; });
  status = call.status();
  if (call.ok()) calls.Start(*std::move(call), request);
}

}  // namespace evenfs::server
