// Reads and changes the stored records of nodes.
#pragma once

#include <functional>
#include <vector>

#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "proto/registry.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Returns all nodes in id order, including removed ones.
absl::StatusOr<std::vector<pb::NodeRecord>> ReadNodes(const Reader& reader);

// Returns the member with that name. Letter case is ignored unless several members would match.
absl::StatusOr<pb::NodeRecord> FindNode(const Reader& reader, const std::string& name);

// Admits a new disk, or updates a member's record. A node's command-line flag takes effect only
// when it differs from the last join, so a value from `node set` survives restarts until then.
absl::Status AdmitNode(Transaction& transaction, const pb::JoinRequest& request,
                       const pb::Program& program, const std::function<bool(NodeId)>& is_up,
                       pb::JoinResponse& response);

absl::StatusOr<pb::NodeRecord> SetNode(Transaction& transaction, const pb::SetNodeRequest& request);

// If `change` fails, nothing is stored.
absl::Status UpdateNode(Metadata& metadata, NodeId node,
                        const std::function<absl::Status(pb::NodeRecord&)>& change);

}  // namespace evenfs::server
