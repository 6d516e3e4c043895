#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/jobs/jobs.h"
#include "server/nodes/node_records.h"
#include "server/nodes/space.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

absl::Status ApproveRemoval(Job& job, NodeId id) {
  ASSIGN_OR_RETURN(const NodeMap nodes, job.Look());
  const std::string& name = nodes.NameOf(id);
  if (nodes[id].up() && nodes[id].record().shard_bytes() > 0) {
    return Error(Code::kFailedPrecondition,
                 "{0} is up and holds data; run 'evenfs node drain {0}' first", name);
  }
  uint64_t undecodable = 0;
  RETURN_IF_ERROR(job.Survey([&](const pb::StripeRecord& record) {
    if (record.live_bytes() > 0 && !record.stripe().has_copy() && ShardOn(record.stripe(), id) &&
        nodes.SpareNodes(record) < 0) {
      ++undecodable;
    }
  }));
  if (undecodable == 0 || job.order().force()) return absl::OkStatus();
  return Error(
      Code::kFailedPrecondition,
      "{} stays: {} cannot be decoded from the other nodes that are up; start it or them, or, "
      "if they are dead, add --force and lose the files that 'evenfs status' lists",
      name, CountOf(undecodable, "stripe"));
}

// A repeated order finds the node removed already, and perhaps its name given to a new disk.
absl::StatusOr<pb::NodeRecord> FindEvenIfRemoved(const Reader& reader, const pb::JobOrder& order) {
  ASSIGN_OR_RETURN(const auto all, ReadNodes(reader));
  absl::StatusOr<pb::NodeRecord> found = FindNode(reader, order.node());
  for (const pb::NodeRecord& node : all) {
    if (node.state() != pb::NODE_STATE_REMOVED) continue;
    if (node.removed_by() == order.ticket()) return node;
    if (absl::IsNotFound(found.status()) &&
        Normalize(node.description().name()) == Normalize(order.node())) {
      found = node;
    }
  }
  return found;
}

}  // namespace

absl::Status Remove(Job& job) {
  Metadata& metadata = job.core().metadata;
  ASSIGN_OR_RETURN(const pb::NodeRecord node, FindEvenIfRemoved(*metadata.Snapshot(), job.order()));
  if (node.state() != pb::NODE_STATE_REMOVED)
    RETURN_IF_ERROR(ApproveRemoval(job, NodeId{node.id()}));
  if (!job.order().dry_run()) {
    RETURN_IF_ERROR(UpdateNode(metadata, NodeId{node.id()}, [&](pb::NodeRecord& record) {
      record.set_removed_by(job.order().ticket());
      record.set_state(pb::NODE_STATE_REMOVED);
      return absl::OkStatus();
    }));
  }
  // A new disk mostly follows, and rebuilding on that is far less work than narrowing.
  return Relocate(
      job,
      RepairPolicy(
          {.is_gone = [&](const pb::NodeStatus& other) { return other.record().id() == node.id(); },
           .may_narrow = [](const pb::NodeStatus&) { return false; }}));
}

}  // namespace evenfs::server
