#include "common/stripe/node_probes.h"

#include <deque>

#include "common/process/limits.h"
#include "proto/node.pb.h"

namespace evenfs {

void ProbeDoubtfulNodes(NodeDirectory& nodes, const std::function<bool()>& cancelled) {
  const std::vector<NodeId> doubtful = nodes.ListDoubtful();
  // Without descriptors the failure would be this process's own.
  if (doubtful.empty() || !CheckDescriptors().ok()) return;
  pb::ReadRangesRequest request;
  request.set_volume(nodes.volume());
  request.set_maintenance(true);
  std::deque<pb::ReadRangesResponse> responses;
  rpc::CallGroup calls;
  for (const NodeId node : doubtful) {
    const auto done = [&nodes, node](const absl::Status& status) { nodes.NoteProbe(node, status); };
    auto call = nodes.PrepareCall(node, responses.emplace_back(), cancelled, done);
    call.ok() ? calls.Start(*std::move(call), request) : done(call.status());
  }
  calls.Wait();
}

}  // namespace evenfs
