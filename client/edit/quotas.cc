#include "client/edit/quotas.h"

#include "common/base/clock.h"
#include "common/base/units.h"

namespace evenfs::fuse {
namespace {

constexpr absl::Duration kQuotaFreshness = absl::Seconds(1);
constexpr size_t kMostQuotaAnswers = 16'384;

void AddUsage(const Usage& usage, pb::Realm& realm) {
  realm.set_bytes(realm.bytes() + usage.bytes);
  realm.set_files(realm.files() + usage.files);
}

}  // namespace

absl::StatusOr<std::vector<pb::Realm>> Quotas::Find(InodeId realm, uint64_t floor,
                                                    const Deadline& deadline) {
  const absl::Time start = MonotonicNow();
  const absl::MutexLock lock(&mutex_);
  while (answers_[realm].commit < floor || start - answers_[realm].asked > kQuotaFreshness) {
    pb::GetQuotaRequest request;
    *request.mutable_session() = session_;
    request.set_realm(Raw(realm));
    mutex_.Unlock();
    const auto response = server_.CallPatiently<pb::GetQuotaResponse>(request, deadline);
    mutex_.Lock();
    RETURN_IF_ERROR(response.status());
    floor = std::min(floor, response->commit());
    // Otherwise a later answer has overtaken it.
    if (response->last_batch() >= counted_batch_) Accept(realm, *response, start);
    RETURN_IF_ERROR(deadline.Check());
  }
  std::vector<pb::Realm> found;
  for (const InodeId each : answers_[realm].realms) found.push_back(realms_.at(each));
  return found;
}

void Quotas::Accept(InodeId realm, const pb::GetQuotaResponse& response, absl::Time asked) {
  counted_batch_ = response.last_batch();
  by_batch_.erase(by_batch_.begin(), by_batch_.upper_bound(counted_batch_));
  if (answers_.size() > kMostQuotaAnswers) {
    answers_.clear();
    realms_.clear();
  }
  Answer& answer = answers_[realm] = {.commit = response.commit(), .asked = asked};
  for (const pb::Realm& record : response.realms()) {
    const InodeId id = answer.realms.emplace_back(InodeId{record.directory()});
    realms_[id] = record;
    for (auto& [batch, usages] : by_batch_) AddUsage(usages[id], realms_[id]);
  }
}

absl::StatusOr<bool> Quotas::Allows(const Growth& growth, uint64_t floor,
                                    const Deadline& deadline) {
  if (growth.realm == kNoInode) return true;
  ASSIGN_OR_RETURN(const std::vector<pb::Realm> realms, Find(growth.realm, floor, deadline));
  return std::ranges::all_of(realms, [&](const pb::Realm& realm) {
    return (!realm.has_most_bytes() ||
            growth.usage.bytes <= SaturatingMinus(realm.most_bytes(), realm.bytes())) &&
           (!realm.has_most_files() ||
            growth.usage.files <= SaturatingMinus(realm.most_files(), realm.files()));
  });
}

void Quotas::Count(const Growth& growth) {
  if (growth.realm == kNoInode) return;
  const uint64_t batch = backlog_.newest();
  const absl::MutexLock lock(&mutex_);
  for (const InodeId id : answers_[growth.realm].realms) {
    Usage& pending = by_batch_[batch][id];
    pending = {pending.bytes + growth.usage.bytes, pending.files + growth.usage.files};
    AddUsage(growth.usage, realms_.at(id));
  }
}

void Quotas::Expire() {
  const absl::MutexLock lock(&mutex_);
  for (auto& [realm, answer] : answers_) answer.asked = absl::InfinitePast();
}

}  // namespace evenfs::fuse
