// Preloaded into a process, this lets a test step that process's wall clock. The offset, in
// seconds, is in a file of $EVENFS_TEST_CLOCKS that is named after the process id.
//
// The kernel's own clock stays as it is. A futex that waits for a date therefore waits for the
// wrong time, which is how the tests notice one.
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <ctime>
#include <string>

namespace {

const std::atomic<int64_t>* shared_offset = nullptr;

int64_t Offset() { return shared_offset == nullptr ? 0 : shared_offset->load(); }

__attribute__((constructor)) void MapOffset() {
  const char* directory = secure_getenv("EVENFS_TEST_CLOCKS");
  if (directory == nullptr) abort();
  const std::string path = std::string(directory) + "/" + std::to_string(getpid());
  const int file = open(path.c_str(), O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  if (file < 0 || ftruncate(file, sizeof(int64_t)) != 0) abort();
  void* mapped = mmap(nullptr, sizeof(int64_t), PROT_READ, MAP_SHARED, file, 0);
  if (mapped == MAP_FAILED || close(file) != 0) abort();
  shared_offset = static_cast<const std::atomic<int64_t>*>(mapped);
}

template <typename Function>
Function* Next(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" {

int clock_gettime(clockid_t clock, timespec* now) noexcept {
  static auto* const next = Next<int(clockid_t, timespec*)>("clock_gettime");
  const int result = next(clock, now);
  if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) now->tv_sec += Offset();
  return result;
}

int gettimeofday(timeval* now, void* /*zone*/) noexcept {
  timespec precise{};
  const int result = clock_gettime(CLOCK_REALTIME, &precise);
  *now = {.tv_sec = precise.tv_sec, .tv_usec = precise.tv_nsec / 1000};
  return result;
}

time_t time(time_t* out) noexcept {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  if (out != nullptr) *out = now.tv_sec;
  return now.tv_sec;
}

// RocksDB's timer would spin without this.
int pthread_cond_timedwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                           const timespec* until) {
  static auto* const next =
      Next<int(pthread_cond_t*, pthread_mutex_t*, const timespec*)>("pthread_cond_timedwait");
  constexpr time_t kEarliestDate = 1'000'000'000;
  timespec real = *until;
  if (real.tv_sec > kEarliestDate) real.tv_sec -= Offset();
  return next(condition, mutex, &real);
}

}  // extern "C"
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
