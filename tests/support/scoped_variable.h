#pragma once

#include <cstdlib>
#include <optional>
#include <string>

namespace evenfs::test {

// Sets an environment variable, for this process and those that it starts, until it is destroyed.
// NOLINTBEGIN(concurrency-mt-unsafe): no other thread is using the environment.
class ScopedVariable {
 public:
  ScopedVariable(const char* name, const char* value) : name_(name) {
    if (const char* before = getenv(name)) before_ = before;
    setenv(name, value, /*replace=*/1);
  }
  ScopedVariable(const ScopedVariable&) = delete;
  ScopedVariable& operator=(const ScopedVariable&) = delete;
  ~ScopedVariable() { before_ ? setenv(name_, before_->c_str(), /*replace=*/1) : unsetenv(name_); }

 private:
  const char* name_;
  std::optional<std::string> before_;
};
// NOLINTEND(concurrency-mt-unsafe)

class ScopedTimeZone : public ScopedVariable {
 public:
  explicit ScopedTimeZone(const char* zone) : ScopedVariable("TZ", zone) {}
};

}  // namespace evenfs::test
