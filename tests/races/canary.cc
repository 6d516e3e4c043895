// Two threads count, under a lock unless an argument is given. ThreadSanitizer must tell which.

#include <thread>

#include "absl/synchronization/mutex.h"

int main(int argc, char** /*argv*/) {
  absl::Mutex mutex;
  int count = 0;
  const auto add = [&] {
    const absl::MutexLockMaybe lock(argc == 1 ? &mutex : nullptr);
    ++count;
  };
  std::thread other(add);
  add();
  other.join();
  return count == 2 ? 0 : 1;
}
