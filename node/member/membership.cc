#include "node/member/membership.h"

#include "common/base/clock.h"
#include "common/base/status.h"
#include "common/io/envelope.h"
#include "common/io/watched_disk.h"

namespace evenfs::node {
namespace {

constexpr std::string_view kStandingMagic = "EVENFSST";
constexpr absl::Duration kSaveInterval = absl::Seconds(2);

std::pair<uint32_t, uint64_t> ReignOf(const pb::Standing& standing) {
  return {standing.epoch(), standing.term()};
}

bool IsLater(const pb::Standing& a, const pb::Standing& b) {
  return std::pair(a.epoch(), a.commit()) > std::pair(b.epoch(), b.commit());
}

}  // namespace

absl::StatusOr<std::unique_ptr<Membership>> Membership::Open(Disk& disk, const Path& directory) {
  std::unique_ptr<Membership> membership(new Membership(disk, directory / "standing"));
  pb::Standing stored;
  const absl::Status status = LoadEnvelope(disk, membership->path_, kStandingMagic, stored);
  if (absl::IsNotFound(status)) return membership;
  // The other nodes remember it too, and rot here is no reason to withhold the shards.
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

pb::Standing Membership::seen() const {
  const absl::MutexLock lock(&mutex_);
  return seen_;
}

absl::Status Membership::CheckVolume(const std::string& volume) const {
  const absl::MutexLock lock(&mutex_);
  if (!volume.empty() && volume == identity_.volume()) return absl::OkStatus();
  return absl::FailedPreconditionError("the disk at this address is not part of the volume");
}

absl::Status Membership::CheckReign(const pb::Standing& standing) const {
  const pb::Standing latest = seen();
  if (ReignOf(standing) >= ReignOf(latest)) return absl::OkStatus();
  if (standing.epoch() == latest.epoch())
    return absl::FailedPreconditionError("another server has been elected since this one");
  return absl::FailedPreconditionError("the volume has been recovered since this server kept it");
}

absl::Status Membership::Admit(const pb::Authority& authority) const {
  RETURN_IF_ERROR(CheckVolume(authority.volume()));
  return CheckReign(authority.standing());
}

absl::Status Membership::Hear(const pb::Standing& standing) {
  RETURN_IF_ERROR(CheckReign(standing));
  absl::ReleasableMutexLock lock(&mutex_);
  if (IsLater(standing, seen_)) seen_ = standing;
  const bool urgent = ReignOf(seen_) > ReignOf(saved_);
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
  pb::Standing standing;
  {
    const absl::MutexLock lock(&mutex_);
    if (!IsLater(seen_, saved_)) return absl::OkStatus();
    last_attempt_ = MonotonicNow();
    standing = seen_;
  }
  RETURN_IF_ERROR(disk_.WriteAtomically(path_, Enclose(kStandingMagic, standing)));
  const absl::MutexLock lock(&mutex_);
  saved_ = standing;
  return absl::OkStatus();
}

}  // namespace evenfs::node
