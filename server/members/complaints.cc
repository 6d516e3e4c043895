#include "server/members/complaints.h"

namespace evenfs::server {
namespace {

// As long as a mount's leases last.
constexpr absl::Duration kComplaintTerm = absl::Seconds(12);
constexpr size_t kLongestComplaint = 256;

}  // namespace

void Complaints::Note(const pb::RenewSessionRequest& renewal, size_t members, absl::Time now) {
  absl::erase_if(mounts_, [&](const auto& entry) {
    return now - entry.second.heard > kComplaintTerm || entry.first == renewal.session().mount();
  });
  if (renewal.leaving() || 2 * renewal.unreachable_nodes().size() > members) return;
  Mount& mount = mounts_[renewal.session().mount()] = {.heard = now};
  for (const auto& [node, reason] : renewal.unreachable_nodes())
    mount.reasons[NodeId{node}] = reason.substr(0, kLongestComplaint);
}

std::map<NodeId, Complaints::Complaint> Complaints::List(absl::Time now) const {
  std::map<NodeId, Complaint> complaints;
  std::map<NodeId, size_t> counts;
  size_t running = 0;
  for (const auto& [id, mount] : mounts_) {
    if (now - mount.heard > kComplaintTerm) continue;
    ++running;
    for (const auto& [node, reason] : mount.reasons) {
      complaints[node].reason = std::max(complaints[node].reason, reason);
      ++counts[node];
    }
  }
  for (auto& [node, complaint] : complaints) complaint.unanimous = counts[node] == running;
  return complaints;
}

}  // namespace evenfs::server
