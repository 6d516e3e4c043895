#include "server/sessions/space_credit_table.h"

#include <algorithm>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "server/sessions/mount_records.h"

namespace evenfs::server {
namespace {

// A mount that has been silent for this long has stopped accepting writes.
constexpr absl::Duration kCreditTerm = absl::Seconds(12);
constexpr absl::Duration kAnswerTimeout = absl::Seconds(1);

}  // namespace

absl::Status SpaceCreditTable::Renew(const pb::RenewSessionRequest& request, const pb::Room& room,
                                     pb::RenewSessionResponse& response) {
  const std::string& id = request.session().mount();
  if (request.leaving()) RETURN_IF_ERROR(NoteDeparture(metadata_, id));
  const absl::MutexLock lock(&mutex_);
  if (request.leaving()) {
    mounts_.erase(id);
    return absl::OkStatus();
  }
  Mount& mount = mounts_[id];
  mount.backlog = request.backlog();
  mount.heard = MonotonicNow();
  ++mount.renewals;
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

// Only half of the free space is promised, because stripes pack less well than the estimate
// assumes, and worse when nodes fail. A mount that uses up its credit commits, and then gets its
// share of half of what is left.
std::pair<uint64_t, uint64_t> SpaceCreditTable::Divide(uint64_t room, uint64_t in_use, Mount& mount,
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
  // The mount keeps using its previous credit until this response arrives.
  mount.*kind = {credit, std::max({credit, in_use, (mount.*kind).granted})};
  return {credit, share};
}

bool SpaceCreditTable::HasHeard(const std::string& mount, absl::Duration within) {
  const absl::MutexLock lock(&mutex_);
  const auto found = mounts_.find(mount);
  return found != mounts_.end() && MonotonicNow() - found->second.heard < within;
}

bool SpaceCreditTable::Answers(const std::string& mount) {
  if (!HasHeard(mount, kCreditTerm)) return false;
  const absl::MutexLock lock(&mutex_);
  notifier_.Notify(mount);
  // Wait for two renewals. The first may have been sent by a process that has died since.
  const uint64_t before = mounts_.contains(mount) ? mounts_.at(mount).renewals : 0;
  const auto answered = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    const auto found = mounts_.find(mount);
    return found != mounts_.end() && found->second.renewals > before + 1;
  };
  return mutex_.AwaitWithTimeout(absl::Condition(&answered), 2 * kAnswerTimeout);
}

std::set<std::string> SpaceCreditTable::FindIdle(const std::vector<std::string>& mounts) {
  const absl::MutexLock lock(&mutex_);
  // The first renewal to arrive may have been sent before this call, so only the second counts.
  for (int round = 0; round < 2; ++round) {
    const absl::Time asked = MonotonicNow();
    const auto has_answered = [&](const std::string& id) ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
      return mounts_.contains(id) && mounts_.at(id).heard > asked;
    };
    const auto all_answered = [&] { return std::ranges::all_of(mounts, has_answered); };
    for (const std::string& id : mounts) notifier_.Notify(id);
    if (!mutex_.AwaitWithTimeout(absl::Condition(&all_answered), kAnswerTimeout / 4)) return {};
  }
  std::set<std::string> idle;
  for (const std::string& id : mounts) {
    if (mounts_.at(id).backlog.cost().ByteSizeLong() == 0) idle.insert(id);
  }
  return idle;
}

absl::Status SpaceCreditTable::Describe(pb::GetStatusResponse& response) {
  ASSIGN_OR_RETURN(const std::vector<pb::ClientStatus> clients, ListClients());
  for (const pb::ClientStatus& client : clients) {
    if (client.mounted()) *response.add_mounts() = client.mount();
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<pb::ClientStatus>> SpaceCreditTable::ListClients() {
  ASSIGN_OR_RETURN(const auto records, ReadMounts(*metadata_.Snapshot()));
  const absl::MutexLock lock(&mutex_);
  const absl::Time asked = MonotonicNow();
  for (const auto& [id, mount] : mounts_) notifier_.Notify(id);
  const auto answered = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return std::ranges::all_of(mounts_, [&](const auto& entry) {
      return entry.second.heard > asked || entry.second.heard < asked - 2 * kAnswerTimeout;
    });
  };
  mutex_.AwaitWithTimeout(absl::Condition(&answered), kAnswerTimeout);
  std::vector<pb::ClientStatus> clients;
  for (const auto& [id, record] : records) {
    const auto heard = mounts_.find(id);
    const bool answers = heard != mounts_.end() && heard->second.heard > asked;
    if (record.forgotten() && !answers) continue;
    // A command that has been killed leaves nothing for anyone to wait for or to recover.
    const bool recent = heard != mounts_.end() && asked - heard->second.heard < kCreditTerm;
    pb::ClientStatus& client = clients.emplace_back();
    client.set_mounted(answers || (record.mounted() && (recent || HasJournal(record))));
    client.set_seen_seconds(record.seen_seconds());
    pb::MountStatus& status = *client.mutable_mount();
    status.set_id(id);
    *status.mutable_place() = record.place();
    status.set_up(answers);
    if (heard == mounts_.end()) continue;
    const absl::Duration silence = MonotonicNow() - heard->second.heard;
    *status.mutable_backlog() = heard->second.backlog;
    status.set_silent_ms(absl::ToInt64Milliseconds(silence));
    client.set_seen_seconds(SecondsNow() - absl::ToInt64Seconds(silence));
  }
  return clients;
}

}  // namespace evenfs::server
