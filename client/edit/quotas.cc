#include "client/edit/quotas.h"

#include "common/base/clock.h"
#include "common/base/units.h"

namespace evenfs::client {
namespace {

constexpr absl::Duration kQuotaFreshness = absl::Seconds(1);
constexpr size_t kMaxQuotaAnswers = 16'384;

void AddUsage(const Usage& usage, pb::QuotaRoot& quota_root) {
  quota_root.set_bytes(quota_root.bytes() + usage.bytes);
  quota_root.set_files(quota_root.files() + usage.files);
}

}  // namespace

absl::StatusOr<std::vector<pb::QuotaRoot>> Quotas::Find(InodeId quota_root, uint64_t floor,
                                                        const Deadline& deadline) {
  const absl::Time start = MonotonicNow();
  const absl::MutexLock lock(&mutex_);
  while (answers_[quota_root].commit < floor ||
         start - answers_[quota_root].asked > kQuotaFreshness) {
    pb::GetQuotaRequest request;
    *request.mutable_session() = session_;
    request.set_quota_root(Raw(quota_root));
    mutex_.Unlock();
    const auto response = server_.CallWithRetry(request, deadline);
    mutex_.Lock();
    RETURN_IF_ERROR(response.status());
    floor = std::min(floor, response->commit());
    // Ignore the response if a newer one has already been accepted.
    if (response->last_batch() >= counted_batch_) Accept(quota_root, *response, start);
    RETURN_IF_ERROR(deadline.Check());
  }
  std::vector<pb::QuotaRoot> found;
  for (const InodeId each : answers_[quota_root].quota_roots)
    found.push_back(quota_roots_.at(each));
  return found;
}

void Quotas::Accept(InodeId quota_root, const pb::GetQuotaResponse& response, absl::Time asked) {
  counted_batch_ = response.last_batch();
  by_batch_.erase(by_batch_.begin(), by_batch_.upper_bound(counted_batch_));
  if (answers_.size() > kMaxQuotaAnswers) {
    answers_.clear();
    quota_roots_.clear();
  }
  Answer& answer = answers_[quota_root] = {.commit = response.commit(), .asked = asked};
  for (const pb::QuotaRoot& record : response.quota_roots()) {
    const InodeId id = answer.quota_roots.emplace_back(InodeId{record.directory()});
    quota_roots_[id] = record;
    for (auto& [batch, usages] : by_batch_) AddUsage(usages[id], quota_roots_[id]);
  }
}

absl::StatusOr<bool> Quotas::Allows(const Growth& growth, uint64_t floor,
                                    const Deadline& deadline) {
  if (growth.quota_root == kNoInode) return true;
  ASSIGN_OR_RETURN(const std::vector<pb::QuotaRoot> quota_roots,
                   Find(growth.quota_root, floor, deadline));
  return std::ranges::all_of(quota_roots, [&](const pb::QuotaRoot& quota_root) {
    return (!quota_root.has_max_bytes() ||
            growth.usage.bytes <= SaturatingMinus(quota_root.max_bytes(), quota_root.bytes())) &&
           (!quota_root.has_max_files() ||
            growth.usage.files <= SaturatingMinus(quota_root.max_files(), quota_root.files()));
  });
}

void Quotas::Count(const Growth& growth, uint64_t batch) {
  const absl::MutexLock lock(&mutex_);
  for (const InodeId id : answers_[growth.quota_root].quota_roots) {
    Usage& pending = by_batch_[batch][id];
    pending = {pending.bytes + growth.usage.bytes, pending.files + growth.usage.files};
    AddUsage(growth.usage, quota_roots_.at(id));
  }
}

void Quotas::Expire() {
  const absl::MutexLock lock(&mutex_);
  for (auto& [quota_root, answer] : answers_) answer.asked = absl::InfinitePast();
}

}  // namespace evenfs::client
