#include "client/session/background_requests.h"

#include <algorithm>

namespace evenfs::client {
namespace {

constexpr size_t kMaxBackgroundRequests = 64;
constexpr absl::Duration kKeepTime = absl::Seconds(5);

}  // namespace

void ListLeaseRequest(uint64_t request_id, const Leases& needs, pb::RenewSessionRequest& request) {
  pb::RenewSessionRequest::LeaseRequest& lease_request = *request.add_lease_requests();
  lease_request.set_request_id(request_id);
  for (const auto& [unit, rights] : needs) ListLease(unit, rights, *lease_request.mutable_leases());
}

void BackgroundRequests::Add(uint64_t request_id, Leases needs, absl::Time now) {
  if (std::ranges::find(requests_, needs, &LeaseRequest::needs) != requests_.end()) return;
  if (requests_.size() >= kMaxBackgroundRequests)
    requests_.erase(std::ranges::min_element(requests_, {}, &LeaseRequest::last_used));
  requests_.push_back({request_id, std::move(needs), now});
}

std::optional<BackgroundRequests::Withheld> BackgroundRequests::Find(const Leases& needs) const {
  for (const auto& [unit, rights] : needs) {
    const auto found = withheld_.find(unit);
    if (found == withheld_.end()) continue;
    for (const auto& [inodes, withheld] : found->second) {
      if ((inodes & rights.read).any()) return withheld;
    }
  }
  return std::nullopt;
}

std::optional<BackgroundRequests::Withheld> BackgroundRequests::Find(InodeId inode,
                                                                     absl::Time now) {
  if (withheld_.empty()) return std::nullopt;
  for (LeaseRequest& lease_request : requests_) {
    if (lease_request.needs.contains(UnitOf(inode))) lease_request.last_used = now;
  }
  return Find({{UnitOf(inode), Rights::To(MaskOf(inode), /*exclusive=*/false)}});
}

void BackgroundRequests::Describe(absl::Time now, pb::RenewSessionRequest& request) {
  std::erase_if(requests_, [&](const LeaseRequest& lease_request) {
    return now > lease_request.last_used + kKeepTime;
  });
  for (const LeaseRequest& lease_request : requests_)
    ListLeaseRequest(lease_request.request_id, lease_request.needs, request);
}

void BackgroundRequests::Accept(const pb::RenewSessionResponse& response, absl::Time asked) {
  std::erase_if(requests_, [&](const LeaseRequest& lease_request) {
    return response.lost() ||
           std::ranges::count(response.granted_request_ids(), lease_request.request_id) > 0;
  });
  withheld_.clear();
  for (const pb::RenewSessionResponse::Withheld& each : response.withheld()) {
    const pb::Lease& lease = each.lease();
    withheld_[LeaseUnit{lease.unit()}].emplace_back(
        DecodeMask(lease.inodes()), Withheld{lease.changed_at(), each.stalled(), asked});
  }
}

}  // namespace evenfs::client
