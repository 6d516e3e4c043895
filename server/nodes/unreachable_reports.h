#pragma once

#include <map>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/time/time.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"

namespace evenfs::server {

// Collects mounts' reports of nodes that they cannot connect to. The fault may lie with a mount or
// its link, and one mount must not take a node away from the others. So a node counts as down only
// if every running mount reports it. A mount that reports more than half of the nodes is probably
// at fault itself, and is left out of that decision. Not thread-safe.
class UnreachableReports {
 public:
  struct Report {
    std::string reason;           // Empty if no mount reports the node.
    bool by_all = false;          // No running mount can use the node.
    bool counts_as_down = false;  // Every mount that has a say reports the node.
  };

  // Replaces the mount's previous report.
  void Note(const pb::RenewSessionRequest& renewal, size_t members, absl::Time now);
  std::map<NodeId, Report> List(absl::Time now) const;

 private:
  struct Mount {
    absl::Time heard;
    bool has_say = false;
    std::map<NodeId, std::string> reasons;
  };

  absl::flat_hash_map<std::string, Mount> mounts_;
};

}  // namespace evenfs::server
