#include "server/nodes/unreachable_reports.h"

namespace evenfs::server {
namespace {

// As long as a mount's leases last.
constexpr absl::Duration kComplaintTerm = absl::Seconds(12);
constexpr size_t kLongestComplaint = 256;
constexpr size_t kMostComplaints = 4096;

}  // namespace

void Complaints::Note(const pb::RenewSessionRequest& renewal, size_t members, absl::Time now) {
  absl::erase_if(mounts_, [&](const auto& entry) {
    return now - entry.second.heard > kComplaintTerm || entry.first == renewal.session().mount();
  });
  const size_t count = renewal.unreachable_nodes().size();
  if (renewal.leaving() || count > kMostComplaints) return;
  Mount& mount =
      mounts_[renewal.session().mount()] = {.heard = now, .has_say = 2 * count <= members};
  for (const auto& [node, reason] : renewal.unreachable_nodes())
    mount.reasons[NodeId{node}] = reason.substr(0, kLongestComplaint);
}

std::map<NodeId, Complaints::Complaint> Complaints::List(absl::Time now) const {
  std::map<NodeId, Complaint> complaints;
  struct Count {
    size_t all = 0;
    size_t with_say = 0;
  };
  std::map<NodeId, Count> complaining;
  Count running;
  for (const auto& [id, mount] : mounts_) {
    if (now - mount.heard > kComplaintTerm) continue;
    const auto add_to = [has_say = mount.has_say](Count& count) {
      ++count.all;
      if (has_say) ++count.with_say;
    };
    add_to(running);
    for (const auto& [node, reason] : mount.reasons) {
      complaints[node].reason = std::max(complaints[node].reason, reason);
      add_to(complaining[node]);
    }
  }
  for (const auto& [node, count] : complaining) {
    complaints[node].by_all = count.all == running.all;
    complaints[node].condemns = count.with_say > 0 && count.with_say == running.with_say;
  }
  return complaints;
}

}  // namespace evenfs::server
