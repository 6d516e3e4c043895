#include "server/sessions/space_credit_table.h"

#include <algorithm>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "server/mounts/records.h"

namespace evenfs::server {
namespace {

// A mount that has been silent for so long has stopped accepting writes.
constexpr absl::Duration kCreditTerm = absl::Seconds(12);
constexpr absl::Duration kAnswerTimeout = absl::Seconds(1);

}  // namespace

absl::Status Roster::Renew(const pb::RenewSessionRequest& request, const pb::Room& room,
                           pb::RenewSessionResponse& response) {
  const std::string& id = request.session().mount();
  if (request.leaving()) {
    RETURN_IF_ERROR(
        UpdateMount(metadata_, id, [](pb::MountRecord& record) { record.set_mounted(false); }));
  }
  const absl::MutexLock lock(&mutex_);
  if (request.leaving()) {
    mounts_.erase(id);
    return absl::OkStatus();
  }
  Mount& mount = mounts_[id];
  mount.backlog = request.backlog();
  mount.heard = MonotonicNow();
  const pb::Room& cost = request.backlog().cost();
  const auto data = Divide(room.data_bytes(), cost.data_bytes(), mount, &Mount::data);
  const auto metadata =
      Divide(room.metadata_bytes(), cost.metadata_bytes(), mount, &Mount::metadata);
  response.mutable_credit()->set_data_bytes(data.first);
  response.mutable_credit()->set_metadata_bytes(metadata.first);
  response.mutable_share()->set_data_bytes(data.second);
  response.mutable_share()->set_metadata_bytes(metadata.second);
  return absl::OkStatus();
}

// Only half the room is promised: stripes pack less well than the room assumes, and worse when
// nodes fail. A mount that uses its credit up commits, and gets half of what is left.
std::pair<uint64_t, uint64_t> Roster::Divide(uint64_t room, uint64_t in_use, Mount& mount,
                                             Promise Mount::* kind) {
  uint64_t promised = 0;
  uint64_t sharers = 1;
  for (const auto& [id, other] : mounts_) {
    if (&other == &mount || mount.heard - other.heard > kCreditTerm) continue;
    promised += (other.*kind).outstanding;
    ++sharers;
  }
  const uint64_t share = room / (2 * sharers);
  const uint64_t credit = std::min(share, SaturatingMinus(room, promised));
  // Until this answer arrives, the mount goes by the one before.
  mount.*kind = {credit, std::max({credit, in_use, (mount.*kind).granted})};
  return {credit, share};
}

bool Roster::HasHeard(const std::string& mount, absl::Duration within) {
  const absl::MutexLock lock(&mutex_);
  const auto found = mounts_.find(mount);
  return found != mounts_.end() && MonotonicNow() - found->second.heard < within;
}

absl::Status Roster::Describe(pb::GetStatusResponse& response) {
  ASSIGN_OR_RETURN(const auto records, ReadMounts(*metadata_.Snapshot()));
  const absl::MutexLock lock(&mutex_);
  const absl::Time asked = MonotonicNow();
  for (const auto& [id, mount] : mounts_) doorbell_.Ring(id);
  const auto answered = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return std::ranges::all_of(mounts_, [&](const auto& entry) {
      return entry.second.heard > asked || entry.second.heard < asked - 2 * kAnswerTimeout;
    });
  };
  mutex_.AwaitWithTimeout(absl::Condition(&answered), kAnswerTimeout);
  for (const auto& [id, record] : records) {
    const auto heard = mounts_.find(id);
    const bool answers = heard != mounts_.end() && heard->second.heard > asked;
    if (!record.mounted() && !answers) continue;
    pb::MountStatus& status = *response.add_mounts();
    status.set_id(id);
    *status.mutable_place() = record.place();
    status.set_up(answers);
    if (heard == mounts_.end()) continue;
    *status.mutable_backlog() = heard->second.backlog;
    status.set_silent_ms(absl::ToInt64Milliseconds(MonotonicNow() - heard->second.heard));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
