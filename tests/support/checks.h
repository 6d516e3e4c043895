#pragma once

#include <gmock/gmock.h>

#include <functional>
#include <source_location>
#include <stdexcept>

#include "common/base/deadline.h"
#include "common/base/status.h"

namespace evenfs::test {

using Where = std::source_location;

// Checks a step that the test relies on. A failure throws, which ends the test and cleans up.
inline void Must(const absl::Status& status, Where where = Where::current()) {
  if (status.ok()) return;
  throw std::runtime_error(
      fmt::format("{}:{}: {}", where.file_name(), where.line(), status.ToString()));
}

template <typename T>
T Must(absl::StatusOr<T> result, Where where = Where::current()) {
  Must(result.status(), where);
  return *std::move(result);
}

// Checks the result of a system call in the same way.
template <std::integral T>
T Must(T result, Where where = Where::current()) {
  if (result < 0) Must(SystemError(errno, "a system call failed"), where);
  return result;
}

// The errno of a system call that failed, or 0.
inline int ErrnoOf(int64_t result) { return result < 0 ? errno : 0; }

// Polls until `holds` returns true, and throws if that takes longer than `limit`.
inline void EventuallyWithin(absl::Duration limit, const std::function<bool()>& holds,
                             Where where = Where::current()) {
  const Deadline deadline(limit);
  while (!holds()) Must(deadline.Pause(absl::Milliseconds(5)), where);
}

inline void Eventually(const std::function<bool()>& holds, Where where = Where::current()) {
  EventuallyWithin(absl::Minutes(1), holds, where);
}

inline absl::Status StatusOf(const absl::Status& status) { return status; }
template <typename T>
absl::Status StatusOf(const absl::StatusOr<T>& result) {
  return result.status();
}

MATCHER_P2(FailsWith, code, text, "") {
  const absl::Status status = StatusOf(arg);
  *result_listener << status.ToString();
  return status.code() == code && Message(status).find(text) != std::string::npos;
}

}  // namespace evenfs::test
