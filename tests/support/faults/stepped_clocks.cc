#include "tests/support/faults/stepped_clocks.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <atomic>

#include "tests/support/checks.h"

namespace evenfs::test {

SteppedClocks::SteppedClocks()
    : directory_("EVENFS_TEST_CLOCKS", offsets_.path().c_str()),
      preload_("LD_PRELOAD", EVENFS_STEPPED_CLOCK) {}

void SteppedClocks::SetOffset(const Daemon& daemon, absl::Duration offset) const {
  const Descriptor file = OpenFile(offsets_ / std::to_string(daemon.pid()), O_RDWR);
  void* mapped = mmap(nullptr, sizeof(int64_t), PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  Must(mapped == MAP_FAILED ? -1 : 0);
  static_cast<std::atomic<int64_t>*>(mapped)->store(absl::ToInt64Seconds(offset));
  Must(munmap(mapped, sizeof(int64_t)));
}

}  // namespace evenfs::test
