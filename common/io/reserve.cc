#include "common/io/reserve.h"

#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs {

Reserve::Reserve(Disk& disk, Path path) : disk_(disk), path_(std::move(path)) {
  // A file that cannot be examined counts as empty, and the next Hold meets the error again.
  if (const auto file = disk_.Open(path_); file.ok()) held_bytes_ = (*file)->Size().value_or(0);
}

bool Reserve::Hold(uint64_t bytes) {
  if (held_bytes_ == bytes) return true;
  const absl::MutexLock lock(&mutex_);
  return Resize(bytes);
}

bool Reserve::Release() {
  const absl::MutexLock lock(&mutex_);
  return held_bytes_ > 0 && Resize(0);
}

bool Reserve::MakeRoom(uint64_t bytes, uint64_t free_bytes) {
  if (free_bytes >= bytes) return true;
  const absl::MutexLock lock(&mutex_);
  const uint64_t held = held_bytes_;
  // ext4 shows no free space while only the blocks reserved for root remain, and released space
  // refills those first. So only a trial allocation can tell whether there is enough.
  if (free_bytes == 0 && Resize(held + bytes)) return Resize(held);
  return bytes - free_bytes <= held && Resize(held - (bytes - free_bytes));
}

bool Reserve::Resize(uint64_t bytes) {
  const absl::Status status = disk_.Allocate(path_, bytes);
  if (status.ok()) held_bytes_ = bytes;
  if (std::exchange(last_failure_, status) != status && !absl::IsResourceExhausted(status))
    LogIfError(status, "cannot resize the reserve file");
  return status.ok();
}

}  // namespace evenfs
