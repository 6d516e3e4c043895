#include "server/nodes/node_records.h"

#include <algorithm>

#include "common/rpc/address.h"
#include "common/text/text.h"
#include "server/nodes/pool_records.h"
#include "server/nodes/space.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr size_t kMaxLabelLength = 64;

absl::Status Validate(const pb::NodeRecord& record, const std::vector<pb::NodeRecord>& all) {
  const pb::NodeDescription& description = record.description();
  for (const std::string& label : {description.name(), description.domain()}) {
    if (label.size() > kMaxLabelLength || !IsPrintable(label)) {
      return Error(Code::kInvalidArgument,
                   "a node's name and domain are printable text of at most {} bytes",
                   kMaxLabelLength);
    }
  }
  for (const pb::NodeRecord& other : all) {
    if (!IsRemoved(other) && other.id() != record.id() &&
        other.description().name() == description.name()) {
      return Error(Code::kAlreadyExists, "another disk is called {}; choose another --name",
                   description.name());
    }
  }
  if (description.disk().empty() || description.name().empty()) {
    return absl::InvalidArgumentError("a node needs an identity and a name");
  }
  return rpc::Address::Parse(description.address()).status();
}

std::string FreeName(const std::vector<pb::NodeRecord>& all) {
  for (size_t number = all.size() + 1;; ++number) {
    std::string name = fmt::format("node{}", number);
    const auto has_it = [&](const auto& node) { return node.description().name() == name; };
    if (std::ranges::none_of(all, has_it)) return name;
  }
}

bool IsSamePlace(const pb::NodeDescription& a, const pb::NodeDescription& b) {
  return a.host() == b.host() && a.directory() == b.directory();
}

// Returns the record of the joining disk, or an empty record if the disk is new.
absl::StatusOr<pb::NodeRecord> Recognize(const pb::NodeDescription& joining,
                                         const std::vector<pb::NodeRecord>& all,
                                         const std::function<bool(NodeId)>& is_up) {
  for (const pb::NodeRecord& node : all) {
    const pb::NodeDescription& known = node.description();
    if (known.disk() != joining.disk()) continue;
    if (IsRemoved(node)) {
      return Error(Code::kFailedPrecondition,
                   "{} was node {}, which has been removed; to use the disk again, empty it",
                   joining.directory(), known.name());
    }
    if (IsSamePlace(known, joining) || !is_up(NodeId{node.id()})) return node;
    return Error(Code::kAlreadyExists, "{} is a copy of node {}, which is running at {}; stop one",
                 joining.directory(), known.name(), known.address());
  }
  for (const pb::NodeRecord& node : all) {
    if (IsRemoved(node) || !IsSamePlace(node.description(), joining)) continue;
    return Error(Code::kFailedPrecondition,
                 "{0} used to hold node {1}, and no longer does; mount that disk, or, if it is "
                 "lost, run 'evenfs node remove {1}' and start again",
                 joining.directory(), node.description().name());
  }
  return pb::NodeRecord();
}

void TakeDescription(const pb::NodeDescription& joining, pb::NodeRecord& record) {
  const pb::NodeDescription set = std::exchange(*record.mutable_description(), joining);
  const pb::NodeDescription last = std::exchange(*record.mutable_joined_as(), joining);
  pb::NodeDescription& now = *record.mutable_description();
  if (joining.name().empty() || joining.name() == last.name()) now.set_name(set.name());
  if (joining.pool().empty() || joining.pool() == last.pool()) now.set_pool(set.pool());
  if (joining.domain() == last.domain()) now.set_domain(set.domain());
  if (joining.capacity_bytes() == last.capacity_bytes())
    now.set_capacity_bytes(set.capacity_bytes());
  if (joining.bandwidth_bytes_per_second() == last.bandwidth_bytes_per_second()) {
    now.set_bandwidth_bytes_per_second(set.bandwidth_bytes_per_second());
  }
}

// A drive that `up` runs in the place of a removed one takes over its pool and its domain, since it
// has no flags of its own that could give them.
absl::Status InheritPlace(const Reader& reader, const pb::NodeDescription& joining,
                          const std::vector<pb::NodeRecord>& all, pb::NodeRecord& record) {
  ASSIGN_OR_RETURN(const PoolRecords pools, ReadPools(reader));
  for (const pb::NodeRecord& earlier : all) {
    if (!IsEmbedded(earlier) || !IsSamePlace(earlier.description(), joining)) continue;
    record.mutable_description()->set_domain(earlier.description().domain());
    record.set_pool(pools.contains(PoolId{earlier.pool()}) ? earlier.pool() : 0);
  }
  return absl::OkStatus();
}

// A stripe lies within one pool, so a node can change pools only while it has no shards.
absl::Status EnterPool(const Reader& reader, pb::NodeRecord& record) {
  const std::string& name = record.description().pool();
  if (name.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const pb::Pool pool, FindPool(reader, name));
  if (pool.id() != record.pool() && record.shard_bytes() > 0) {
    return Error(Code::kFailedPrecondition,
                 "{0} holds data of another pool; run 'evenfs node drain {0}' before it joins {1}",
                 record.description().name(), pool.name());
  }
  record.set_pool(pool.id());
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::vector<pb::NodeRecord>> ReadNodes(const Reader& reader) {
  return reader.All<pb::NodeRecord>(keys::kAllNodes);
}

absl::StatusOr<pb::NodeRecord> FindNode(const Reader& reader, const std::string& name) {
  ASSIGN_OR_RETURN(auto nodes, ReadNodes(reader));
  std::erase_if(nodes, [&](const pb::NodeRecord& node) {
    return IsRemoved(node) || Normalize(node.description().name()) != Normalize(name);
  });
  for (const pb::NodeRecord& node : nodes) {
    if (nodes.size() == 1 || node.description().name() == name) return node;
  }
  return Error(Code::kNotFound, "no node is called '{}'; 'evenfs node list' shows their names",
               name);
}

absl::Status AdmitNode(Transaction& transaction, const pb::JoinRequest& request,
                       const pb::Program& program, const std::function<bool(NodeId)>& is_up,
                       pb::JoinResponse& response) {
  ASSIGN_OR_RETURN(const auto all, ReadNodes(transaction));
  ASSIGN_OR_RETURN(const pb::NodeRecord before, Recognize(request.description(), all, is_up));
  pb::NodeRecord record = before;
  if (before.id() == 0) {
    record.set_id(transaction.counters().next_node());
    record.mutable_description()->set_name(FreeName(all));
    RETURN_IF_ERROR(InheritPlace(transaction, request.description(), all, record));
  }
  TakeDescription(request.description(), record);
  *record.mutable_joined_as()->mutable_program() = program;
  record.mutable_description()->clear_program();
  RETURN_IF_ERROR(Validate(record, all));
  RETURN_IF_ERROR(EnterPool(transaction, record));
  response.set_node(record.id());
  response.set_name(record.description().name());
  if (request.dry_run() || record.SerializeAsString() == before.SerializeAsString()) {
    return absl::OkStatus();
  }
  if (before.id() == 0) transaction.counters().set_next_node(record.id() + 1);
  transaction.Put(keys::Node(NodeId{record.id()}), record);
  return absl::OkStatus();
}

absl::StatusOr<pb::NodeRecord> SetNode(Transaction& transaction,
                                       const pb::SetNodeRequest& request) {
  ASSIGN_OR_RETURN(const auto all, ReadNodes(transaction));
  ASSIGN_OR_RETURN(pb::NodeRecord record, FindNode(transaction, request.node()));
  pb::NodeDescription& description = *record.mutable_description();
  if (request.has_name()) description.set_name(request.name());
  if (request.has_domain()) description.set_domain(request.domain());
  if (request.has_pool()) description.set_pool(request.pool());
  if (request.has_capacity_bytes()) description.set_capacity_bytes(request.capacity_bytes());
  if (request.has_bandwidth_bytes_per_second()) {
    description.set_bandwidth_bytes_per_second(request.bandwidth_bytes_per_second());
  }
  if (request.activate()) record.set_state(pb::NODE_STATE_ACTIVE);
  RETURN_IF_ERROR(Validate(record, all));
  RETURN_IF_ERROR(EnterPool(transaction, record));
  transaction.Put(keys::Node(NodeId{record.id()}), record);
  return record;
}

absl::Status UpdateNode(Metadata& metadata, NodeId node,
                        const std::function<absl::Status(pb::NodeRecord&)>& change) {
  return metadata.Commit([&](Transaction& transaction) {
    ASSIGN_OR_RETURN(auto record, transaction.Require<pb::NodeRecord>(keys::Node(node)));
    RETURN_IF_ERROR(change(record));
    transaction.Put(keys::Node(node), record);
    return absl::OkStatus();
  });
}

}  // namespace evenfs::server
