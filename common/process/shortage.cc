#include "common/process/shortage.h"

#include <dlfcn.h>
#include <fmt/format.h>
#include <unistd.h>

#include <array>
#include <utility>

#include "absl/time/clock.h"
#include "common/base/clock.h"

namespace evenfs {
namespace {

// Writes straight to standard error, because the logger would allocate. A failed write cannot be
// reported anywhere.
void LogWithoutAllocating(std::string_view text, std::string_view what) {
  std::array<char, 100> line{};
  const char* end = fmt::format_to_n(line.data(), line.size(), "evenfs: {} {}\n", text, what).out;
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, line.data(), end - line.data());
}

}  // namespace

void WaitOutShortage(std::string_view what) {
  thread_local absl::Time since;
  thread_local absl::Time last;
  const absl::Time now = MonotonicNow();
  if (now - std::exchange(last, now) > absl::Seconds(1)) {
    since = now;
    LogWithoutAllocating("waiting for", what);
  }
  if (now - since < absl::Minutes(1)) return absl::SleepFor(absl::Milliseconds(50));
  LogWithoutAllocating("giving up after a minute without", what);
  _exit(1);
}

// gRPC 1.51 does not notice when a thread of its executor fails to start. It goes on queueing work
// for that thread, and connections then hang for good. This function replaces the constructor of
// grpc_core::Thread, and retries until an executor thread starts. gRPC can do without its other
// threads.
#define EVENFS_GRPC_THREAD "_ZN9grpc_core6ThreadC1EPKcPFvPvES3_PbRKNS0_7OptionsE"
void MakeGrpcThread(void* thread, const char* name, void (*body)(void*), void* argument,
                    bool* success, const void* options) __asm__(EVENFS_GRPC_THREAD);

void MakeGrpcThread(void* thread, const char* name, void (*body)(void*), void* argument,
                    bool* success, const void* options) {
  static auto* const next =
      reinterpret_cast<decltype(&MakeGrpcThread)>(dlsym(RTLD_NEXT, EVENFS_GRPC_THREAD));
  if (success != nullptr || name == nullptr || !std::string_view(name).ends_with("-executor"))
    return next(thread, name, body, argument, success, options);
  for (bool started = false;; WaitOutShortage("a thread")) {
    next(thread, name, body, argument, &started, options);
    if (started) return;
  }
}

}  // namespace evenfs
