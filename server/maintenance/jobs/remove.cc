#include <ranges>

#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/maintenance/jobs/jobs.h"
#include "server/nodes/node_records.h"
#include "server/nodes/space.h"
#include "server/store/request_log.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/stripes.h"

namespace evenfs::server {
namespace {

absl::Status ApproveRemoval(Job& job, NodeId id) {
  ASSIGN_OR_RETURN(const NodeMap nodes, job.CurrentNodes());
  const std::string& name = nodes.NameOf(id);
  if (nodes[id].up() && nodes[id].record().shard_bytes() > 0) {
    return Error(Code::kFailedPrecondition,
                 "{0} is up and holds data; run 'evenfs node drain {0}' first", name);
  }
  uint64_t undecodable = 0;
  RETURN_IF_ERROR(job.Survey([&](const pb::StripeRecord& record) {
    if (record.live_bytes() > 0 && !record.stripe().has_backup() && ShardOn(record.stripe(), id) &&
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

// Finds the node that the order refers to. A retried order gets the node that it removed, even if a
// new disk has taken the name since. A new order for a node that is removed already succeeds too,
// so that it can finish the repair.
absl::StatusOr<pb::NodeRecord> FindEvenIfRemoved(const Reader& reader, const pb::JobOrder& order) {
  ASSIGN_OR_RETURN(const auto removed,
                   RequestLogEntry(Scope{}, order).Find<pb::NodeRecord>(reader));
  if (removed) return *removed;
  absl::StatusOr<pb::NodeRecord> member = FindNode(reader, order.node());
  if (!absl::IsNotFound(member.status())) return member;
  ASSIGN_OR_RETURN(const auto all, ReadNodes(reader));
  for (const pb::NodeRecord& node : std::views::reverse(all)) {
    if (IsRemoved(node) && Normalize(node.description().name()) == Normalize(order.node()))
      return node;
  }
  return member;
}

absl::Status MarkRemoved(Transaction& transaction, NodeId id, const pb::JobOrder& order) {
  ASSIGN_OR_RETURN(auto node, transaction.Require<pb::NodeRecord>(keys::Node(id)));
  node.set_state(pb::NODE_STATE_REMOVED);
  transaction.Put(keys::Node(id), node);
  return RequestLogEntry(Scope{}, order).Record(transaction, node);
}

}  // namespace

absl::Status Remove(Job& job, const RelocationContext& context) {
  Metadata& metadata = job.metadata();
  ASSIGN_OR_RETURN(const pb::NodeRecord node, FindEvenIfRemoved(*metadata.Snapshot(), job.order()));
  if (!IsRemoved(node)) RETURN_IF_ERROR(ApproveRemoval(job, NodeId{node.id()}));
  if (!job.order().dry_run()) {
    RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
      return MarkRemoved(transaction, NodeId{node.id()}, job.order());
    }));
  }
  // Never narrow stripes here. A replacement disk usually follows, and rebuilding onto it is far
  // less work.
  return Relocate(
      job, context,
      RepairPolicy(
          {.is_gone = [&](const pb::NodeStatus& other) { return other.record().id() == node.id(); },
           .may_narrow = [](const pb::NodeStatus&) { return false; }}));
}

}  // namespace evenfs::server
