#include "node/member/membership.h"

#include "common/base/clock.h"
#include "common/base/status.h"
#include "common/io/envelope.h"
#include "common/io/watched_disk.h"

namespace evenfs::node {
namespace {

constexpr absl::Duration kSaveInterval = absl::Seconds(2);

std::pair<uint32_t, uint64_t> EpochAndTermOf(const pb::LogPosition& log_position) {
  return {log_position.epoch(), log_position.term()};
}

bool IsLater(const pb::LogPosition& a, const pb::LogPosition& b) {
  return std::pair(a.epoch(), a.commit()) > std::pair(b.epoch(), b.commit());
}

}  // namespace

absl::StatusOr<std::unique_ptr<Membership>> Membership::Open(Disk& disk, const Path& directory) {
  std::unique_ptr<Membership> membership(new Membership(disk, directory / "standing"));
  pb::LogPosition stored;
  const absl::Status status = LoadEnvelope(disk, membership->path_, kLogPositionFormat, stored);
  if (absl::IsNotFound(status)) return membership;
  // Start even if the file is damaged. The other nodes remember the position too, and this node's
  // shards are still needed.
  if (!absl::IsDataLoss(status) && !IsDiskError(status)) RETURN_IF_ERROR(status);
  LogIfError(status, "going on without the last commit that was heard of");
  const absl::MutexLock lock(&membership->mutex_);
  if (status.ok()) membership->seen_ = membership->saved_ = stored;
  return membership;
}

Membership::~Membership() { LogIfError(Save(), "cannot note the last commit"); }

void Membership::SetIdentity(const pb::Identity& identity) {
  const absl::MutexLock lock(&mutex_);
  identity_ = identity;
}

pb::Identity Membership::identity() const {
  const absl::MutexLock lock(&mutex_);
  return identity_;
}

pb::LogPosition Membership::seen() const {
  const absl::MutexLock lock(&mutex_);
  return seen_;
}

absl::Status Membership::CheckVolume(const std::string& volume) const {
  const absl::MutexLock lock(&mutex_);
  if (!volume.empty() && volume == identity_.volume()) return absl::OkStatus();
  return absl::FailedPreconditionError("the disk at this address is not part of the volume");
}

absl::Status Membership::CheckNotSuperseded(const pb::LogPosition& log_position) const {
  const pb::LogPosition latest = seen();
  if (EpochAndTermOf(log_position) >= EpochAndTermOf(latest)) return absl::OkStatus();
  if (log_position.epoch() == latest.epoch())
    return absl::FailedPreconditionError("another server has been elected since this one");
  return absl::FailedPreconditionError("the volume has been recovered since this server kept it");
}

absl::Status Membership::Admit(const pb::OrderFence& fence) const {
  RETURN_IF_ERROR(CheckVolume(fence.volume()));
  return CheckNotSuperseded(fence.log_position());
}

absl::Status Membership::Observe(const pb::LogPosition& log_position) {
  RETURN_IF_ERROR(CheckNotSuperseded(log_position));
  absl::ReleasableMutexLock lock(&mutex_);
  if (IsLater(log_position, seen_)) seen_ = log_position;
  const bool urgent = EpochAndTermOf(seen_) > EpochAndTermOf(saved_);
  lock.Release();
  return urgent ? Save() : absl::OkStatus();
}

void Membership::SaveIfDue() {
  {
    const absl::MutexLock lock(&mutex_);
    if (MonotonicNow() - last_attempt_ < kSaveInterval) return;
  }
  const absl::Status status = Save();
  const absl::MutexLock lock(&mutex_);
  if (std::exchange(last_failure_, status) != status)
    LogIfError(status, "cannot note the last commit");
}

absl::Status Membership::Save() {
  const absl::MutexLock one_at_a_time(&save_mutex_);
  pb::LogPosition log_position;
  {
    const absl::MutexLock lock(&mutex_);
    if (!IsLater(seen_, saved_)) return absl::OkStatus();
    last_attempt_ = MonotonicNow();
    log_position = seen_;
  }
  RETURN_IF_ERROR(disk_.WriteAtomically(path_, Enclose(kLogPositionFormat, log_position)));
  const absl::MutexLock lock(&mutex_);
  saved_ = log_position;
  return absl::OkStatus();
}

}  // namespace evenfs::node
