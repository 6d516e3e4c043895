#include "backup/restore/writeback.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/base/units.h"

namespace evenfs::backup {

void BackgroundWriteback::StartIfDue(const Descriptor& directory, uint64_t written) {
  constexpr uint64_t kBytesBetween = 128 * kMiB;
  if (written - started_at_ < kBytesBetween || running_.exchange(true)) return;
  started_at_ = written;
  // This is only a hint. The kernel reports an error once to each open file, so with a descriptor
  // of its own it leaves any error for the restore's last sync to find.
  const auto own =
      std::make_shared<Descriptor>(openat(directory.get(), ".", O_DIRECTORY | O_CLOEXEC));
  thread_.Submit([this, own] {
    if (own->get() >= 0) syncfs(own->get());
    running_ = false;
  });
}

}  // namespace evenfs::backup
