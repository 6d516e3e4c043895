#pragma once

#include <cstdlib>
#include <optional>
#include <string>

namespace evenfs::test {

// Sets TZ, for this process and those that it starts, until it is destroyed.
// NOLINTBEGIN(concurrency-mt-unsafe): no other thread is running.
class ScopedTimeZone {
 public:
  explicit ScopedTimeZone(const char* zone) {
    if (const char* before = getenv("TZ")) before_ = before;
    setenv("TZ", zone, /*replace=*/1);
  }
  ScopedTimeZone(const ScopedTimeZone&) = delete;
  ScopedTimeZone& operator=(const ScopedTimeZone&) = delete;
  ~ScopedTimeZone() { before_ ? setenv("TZ", before_->c_str(), /*replace=*/1) : unsetenv("TZ"); }

 private:
  std::optional<std::string> before_;
};
// NOLINTEND(concurrency-mt-unsafe)

}  // namespace evenfs::test
