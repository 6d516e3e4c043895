// What is stored about nodes, and the rules for changing it.
#pragma once

#include <functional>
#include <vector>

#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "proto/registry.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// In id order, with those that have been removed.
absl::StatusOr<std::vector<pb::NodeRecord>> ReadNodes(const Reader& reader);

// The member of that name. Letter case counts only if it must.
absl::StatusOr<pb::NodeRecord> FindNode(const Reader& reader, const std::string& name);

// Admits a new disk, or updates what is known of a member. A flag of the node's takes effect when
// it changes, so that what `node set` has said stands until then.
absl::Status AdmitNode(Transaction& transaction, const pb::JoinRequest& request,
                       const std::function<bool(NodeId)>& is_up, pb::JoinResponse& response);

absl::StatusOr<pb::NodeRecord> SetNode(Transaction& transaction, const pb::SetNodeRequest& request);

// `change` may fail, and then nothing is stored.
absl::Status UpdateNode(Metadata& metadata, NodeId node,
                        const std::function<absl::Status(pb::NodeRecord&)>& change);

}  // namespace evenfs::server
