#include "server/nodes/unreachable_reports.h"

namespace evenfs::server {
namespace {

// The same as the term of a mount's leases.
constexpr absl::Duration kReportLifetime = absl::Seconds(12);
constexpr size_t kMaxReportLength = 256;
constexpr size_t kMaxUnreachableReports = 4096;

}  // namespace

void UnreachableReports::Note(const pb::RenewSessionRequest& renewal, size_t members,
                              absl::Time now) {
  absl::erase_if(mounts_, [&](const auto& entry) {
    return now - entry.second.heard > kReportLifetime || entry.first == renewal.session().mount();
  });
  const size_t count = renewal.unreachable_nodes().size();
  if (renewal.leaving() || count > kMaxUnreachableReports) return;
  Mount& mount =
      mounts_[renewal.session().mount()] = {.heard = now, .has_say = 2 * count <= members};
  for (const auto& [node, reason] : renewal.unreachable_nodes())
    mount.reasons[NodeId{node}] = reason.substr(0, kMaxReportLength);
}

std::map<NodeId, UnreachableReports::Report> UnreachableReports::List(absl::Time now) const {
  std::map<NodeId, Report> unreachable_reports;
  struct Count {
    size_t all = 0;
    size_t with_say = 0;
  };
  std::map<NodeId, Count> complaining;
  Count running;
  for (const auto& [id, mount] : mounts_) {
    if (now - mount.heard > kReportLifetime) continue;
    const auto add_to = [has_say = mount.has_say](Count& count) {
      ++count.all;
      if (has_say) ++count.with_say;
    };
    add_to(running);
    for (const auto& [node, reason] : mount.reasons) {
      unreachable_reports[node].reason = std::max(unreachable_reports[node].reason, reason);
      add_to(complaining[node]);
    }
  }
  for (const auto& [node, count] : complaining) {
    unreachable_reports[node].by_all = count.all == running.all;
    unreachable_reports[node].counts_as_down =
        count.with_say > 0 && count.with_say == running.with_say;
  }
  return unreachable_reports;
}

}  // namespace evenfs::server
