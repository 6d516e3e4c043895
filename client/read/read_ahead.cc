#include "client/read/read_ahead.h"

#include <algorithm>

#include "common/base/units.h"
#include "common/stripe/placement_request.h"

namespace evenfs::client {
namespace {

// The kernel sends several reads at once, and they may arrive in any order.
constexpr uint64_t kToleranceBytes = 4 * kMiB;
// A shorter run may be only a look at the file's header, and starts no read-ahead.
constexpr uint64_t kMinRunBytes = 256 * kKiB;
constexpr uint64_t kGrowth = 8;
// Each step costs a call to every node.
constexpr uint64_t kStepBytes = 2 * PlacementRequest::kStepBytes;
constexpr uint64_t kWidestWindowBytes = PlacementRequest::kWindowBytes + kStepBytes / 2;

}  // namespace

ReadAhead::~ReadAhead() {
  const absl::MutexLock lock(&mutex_);
  SetStreaming(false);
}

void ReadAhead::SetStreaming(bool streaming) {
  if (streaming && !streaming_) ++streams_;
  if (!streaming && streaming_) --streams_;
  streaming_ = streaming;
}

void ReadAhead::Enter(uint64_t offset) {
  const absl::MutexLock lock(&mutex_);
  entered_.insert(offset);
}

void ReadAhead::Leave(uint64_t offset) {
  const absl::MutexLock lock(&mutex_);
  entered_.erase(entered_.find(offset));
}

absl::Status ReadAhead::AwaitEarlier(uint64_t offset, const Deadline& caller) {
  const absl::MutexLock lock(&mutex_);
  const auto is_first = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return *entered_.lower_bound(SaturatingMinus(offset, kToleranceBytes)) == offset;
  };
  return Deadline(absl::InfiniteDuration(), [&] { return caller.Cancelled(); })
      .Await(mutex_, is_first);
}

ByteRange ReadAhead::Advance(ByteRange read, uint64_t file_size, uint64_t budget_bytes) {
  const absl::MutexLock lock(&mutex_);
  if (read.begin > read_to_ + kToleranceBytes || read.end + kToleranceBytes < read_to_) {
    run_bytes_ = read_to_ = fetched_to_ = 0;
  } else {
    run_bytes_ += read.size();
  }
  read_to_ = std::max(read_to_, read.end);
  SetStreaming(run_bytes_ >= kMinRunBytes && read_to_ < file_size);
  if (!streaming_) return {};

  const uint64_t window =
      std::min({run_bytes_ * kGrowth, kWidestWindowBytes, budget_bytes / streams_});
  const ByteRange wanted{std::max(fetched_to_, read_to_), std::min(read_to_ + window, file_size)};
  if (wanted.end <= wanted.begin ||
      (wanted.size() < std::min(kStepBytes, window / 2) && wanted.end < file_size)) {
    return {};
  }
  fetched_to_ = wanted.end;
  return wanted;
}

}  // namespace evenfs::client
