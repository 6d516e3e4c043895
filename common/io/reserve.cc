#include "common/io/reserve.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/base/status.h"
#include "common/io/descriptor.h"

namespace evenfs {

Reserve::Reserve(Path path, uint64_t bytes) : path_(std::move(path)), bytes_(bytes) { Refill(); }

bool Reserve::Refill() {
  const absl::MutexLock lock(&mutex_);
  if (held_) return true;
  const absl::StatusOr<Descriptor> file = Descriptor::Open(path_, O_RDWR | O_CREAT);
  absl::Status status = file.status();
  if (file.ok()) {
    const int error = posix_fallocate(file->get(), 0, static_cast<off_t>(bytes_));
    if (error != 0) status = SystemError(error, path_.string());
    // What was allocated before the disk ran out is better left to others.
    if (error != 0 && ftruncate(file->get(), 0) != 0) status = SystemError(errno, path_.string());
  }
  if (!absl::IsResourceExhausted(status)) LogIfError(status, "cannot set room aside");
  held_ = status.ok();
  return held_;
}

bool Reserve::Release() {
  const absl::MutexLock lock(&mutex_);
  if (!std::exchange(held_, false)) return false;
  if (truncate(path_.c_str(), 0) == 0) return true;
  LogIfError(SystemError(errno, path_.string()), "cannot use the room that was set aside");
  return false;
}

}  // namespace evenfs
