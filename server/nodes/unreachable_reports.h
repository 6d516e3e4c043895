#pragma once

#include <map>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/time/time.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"

namespace evenfs::server {

// What the mounts say of nodes that they cannot connect to. The fault may lie with a mount or its
// link, and one mount must not take a node away from the others. So a node counts as down only
// if every mount that is running says so. A mount that fails with more than half of the nodes may
// well be at fault itself, and has no say in that. Not thread-safe.
class Complaints {
 public:
  struct Complaint {
    std::string reason;     // Empty if there is none.
    bool by_all = false;    // No running mount can use the node.
    bool condemns = false;  // It is to count as down.
  };

  // Replaces what that mount has said before.
  void Note(const pb::RenewSessionRequest& renewal, size_t members, absl::Time now);
  std::map<NodeId, Complaint> List(absl::Time now) const;

 private:
  struct Mount {
    absl::Time heard;
    bool has_say = false;
    std::map<NodeId, std::string> reasons;
  };

  absl::flat_hash_map<std::string, Mount> mounts_;
};

}  // namespace evenfs::server
