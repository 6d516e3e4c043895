#include "client/session/space_credit.h"

#include <cerrno>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/chunk/tar_header.h"

namespace evenfs::client {
namespace {

// Estimates of the space used on the server's disk, in its log and its tables together.
constexpr uint64_t kBytesForRecord = 512;
constexpr uint64_t kBytesForChunk = 384;
constexpr uint64_t kBytesForOperation = 16 * kKiB;
constexpr absl::Duration kAskInterval = absl::Milliseconds(100);

bool Fits(const pb::Room& cost, uint64_t data_bytes, const pb::Room& room) {
  return cost.metadata_bytes() + kBytesForOperation <= room.metadata_bytes() &&
         (data_bytes == 0 || cost.data_bytes() + data_bytes <= room.data_bytes());
}

}  // namespace

// With content-defined chunking the worst case is a tarball, in which each member becomes a chunk
// and can be as small as two blocks.
SpaceCredit::SpaceCredit(const Backlog& backlog, Wakeup& renewal_due,
                         const pb::VolumeOptions& options)
    : backlog_(backlog),
      renewal_due_(renewal_due),
      chunk_bytes_(options.chunking() == pb::CHUNKING_FIXED
                       ? options.chunk_bytes()
                       : std::min<uint64_t>(options.chunk_bytes(), 2 * kTarBlockBytes)) {}

pb::Room SpaceCredit::CostOf(const Backlog::Size& size) const {
  pb::Room cost;
  cost.set_data_bytes(size.bytes);
  cost.set_metadata_bytes(size.records * kBytesForRecord +
                          size.bytes / chunk_bytes_ * kBytesForChunk);
  return cost;
}

bool SpaceCredit::Covers(uint64_t data_bytes) const {
  const absl::MutexLock lock(&mutex_);
  return Fits(CostOf(backlog_.accepted() - counted_from_), data_bytes, credit_);
}

absl::Status SpaceCredit::Replenish(uint64_t data_bytes, const Deadline& deadline) {
  const Deadline asking = deadline.Renewed();
  while (true) {
    absl::ReleasableMutexLock lock(&mutex_);
    const uint64_t wanted = asked_ + 1;
    renewal_due_.Signal();
    RETURN_IF_ERROR(asking.Await(
        mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return answered_ >= wanted; }));
    if (Fits({}, data_bytes, credit_)) return absl::OkStatus();
    const bool unknown = room_unknown_ && data_bytes > 0;
    if (!unknown && !Fits({}, data_bytes, share_)) return ErrnoError(ENOSPC);
    lock.Release();
    // Ask again shortly. Either other mounts still hold credit from when there was more free space,
    // or some nodes have not reported theirs yet.
    const absl::Status paused = asking.Pause(kAskInterval);
    if (!absl::IsDeadlineExceeded(paused)) RETURN_IF_ERROR(paused);
    if (paused.ok()) continue;
    return unknown ? absl::UnavailableError(
                         "too few nodes have reported their free space; 'evenfs status' names them")
                   : ErrnoError(ENOSPC);
  }
}

void SpaceCredit::Describe(pb::RenewSessionRequest& request) {
  const absl::MutexLock lock(&mutex_);
  ++asked_;
  request.set_heeds_unknown_room(true);
  retired_when_asking_ = backlog_.retired();
  *request.mutable_backlog()->mutable_cost() = CostOf(backlog_.accepted() - retired_when_asking_);
}

void SpaceCredit::Accept(const pb::RenewSessionResponse& response) {
  const absl::MutexLock lock(&mutex_);
  answered_ = asked_;
  counted_from_ = retired_when_asking_;
  credit_ = response.credit();
  share_ = response.share();
  room_unknown_ = response.room_unknown();
}

}  // namespace evenfs::client
