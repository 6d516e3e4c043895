#include "common/process/memory.h"

#include <grpc/support/alloc.h>
#include <openssl/crypto.h>
#include <unistd.h>

#include <cstdlib>
#include <new>
#include <string_view>

#include "absl/time/clock.h"
#include "common/base/clock.h"
#include "common/base/status.h"

namespace evenfs {
namespace {

// The logger would allocate. A failure leaves nowhere to report it.
void SayWithoutAllocating(std::string_view line) {
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, line.data(), line.size());
}

void WaitForMemory() {
  thread_local absl::Time since;
  thread_local absl::Time last;
  const absl::Time now = MonotonicNow();
  if (now - std::exchange(last, now) > absl::Seconds(1)) {
    since = now;
    SayWithoutAllocating("evenfs: waiting for memory\n");
  }
  if (now - since < absl::Minutes(1)) return absl::SleepFor(absl::Milliseconds(50));
  SayWithoutAllocating("evenfs: no memory has been free for a minute\n");
  _exit(1);
}

// As the C library may, it gives null for no bytes.
template <typename Allocate>
void* AllocatePatiently(size_t bytes, const Allocate& allocate) {
  void* address = allocate();
  for (; address == nullptr && bytes != 0; address = allocate()) WaitForMemory();
  return address;
}

}  // namespace

void WaitWhenOutOfMemory() {
  std::set_new_handler(WaitForMemory);
  CHECK(CRYPTO_set_mem_functions(
            [](size_t bytes, const char*, int) { return gpr_malloc(bytes); },
            [](void* old, size_t bytes, const char*, int) { return gpr_realloc(old, bytes); },
            [](void* address, const char*, int) { std::free(address); }) == 1);
}

}  // namespace evenfs

// These take the place of gRPC's own, which abort the process when they fail.
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
void* gpr_malloc(size_t bytes) {
  return bytes == 0 ? nullptr
                    : evenfs::AllocatePatiently(bytes, [&] { return std::malloc(bytes); });
}

void* gpr_zalloc(size_t bytes) {
  return bytes == 0 ? nullptr
                    : evenfs::AllocatePatiently(bytes, [&] { return std::calloc(bytes, 1); });
}

void* gpr_realloc(void* old, size_t bytes) {
  if (old == nullptr) return gpr_malloc(bytes);
  return evenfs::AllocatePatiently(bytes, [&] { return std::realloc(old, bytes); });
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
