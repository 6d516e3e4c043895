// How the program uses jemalloc.
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>

#include "common/base/units.h"
#include "common/process/shortage.h"

// Buffers pass from thread to thread, and each further arena would keep freed ones of its own.
// Without the second setting, jemalloc gives a batch's memory back at once, for the next to fault
// in.
extern "C" const char* const malloc_conf;
const char* const malloc_conf = "narenas:2,oversize_threshold:0";

// When memory runs out, gRPC and jemalloc itself can crash, and a failure inside zstd or OpenSSL
// would pass for damage. jemalloc gets all its memory from mmap, so this takes the place of that
// function, and waits. A large request may still fail: jemalloc then asks for just what it needs,
// and operator new waits by itself.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
void* mmap(void* hint, size_t bytes, int protection, int flags, int fd, off_t offset) noexcept {
  const bool waits = (flags & MAP_ANONYMOUS) != 0 && bytes <= 64 * evenfs::kMiB;
  for (;; evenfs::WaitOutShortage("memory")) {
    const long result = syscall(SYS_mmap, hint, bytes, protection, flags, fd, offset);
    void* address = reinterpret_cast<void*>(result);  // NOLINT(performance-no-int-to-ptr)
    if (address != MAP_FAILED || errno != ENOMEM || !waits) return address;
  }
}
