// Errors are values: they gain context on the way up and become an errno in ToErrno alone.
#pragma once

#include <fmt/format.h>

#include <string>
#include <string_view>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace evenfs {

using Code = absl::StatusCode;

template <typename... Args>
absl::Status Error(Code code, fmt::format_string<Args...> format, Args&&... args) {
  return {code, fmt::format(format, std::forward<Args>(args)...)};
}

inline std::string Message(const absl::Status& status) { return std::string(status.message()); }

// Returns the status for a failed system call, with a message like "WHAT: No space left on device".
// A full disk gives ResourceExhausted. A shortage of descriptors, threads or memory gives
// Unavailable, because it may be temporary and implies no fault of the disk or the data.
absl::Status SystemError(int error_number, std::string_view what);

// Returns a status that carries an ordinary file system result, such as ENOENT, to the program that
// uses the mount. It does not indicate a fault of the volume.
absl::Status ErrnoError(int error_number);
bool IsErrnoError(const absl::Status& status);

// A status code is too coarse to decide what to do next, since many causes share one. So an error
// that some caller handles specially carries a tag that names its cause. Tags do not cross RPCs.
absl::Status Tagged(absl::Status status, const char* tag);
bool HasTag(const absl::Status& status, const char* tag);

// Puts "CONTEXT: " before the message of an error. OK and errno errors are returned unchanged.
absl::Status Annotate(const absl::Status& status, std::string_view context);

// Returns the errno that a program using the mount should see.
int ToErrno(const absl::Status& status);

// Logs a warning if `status` is an error. Use it where the caller can carry on after the failure.
void LogIfError(const absl::Status& status, std::string_view context);

[[noreturn]] void InvariantBroken(const char* condition, const char* file, int line);

}  // namespace evenfs

// Aborts the process if `condition` is false. Use it only for broken invariants, never for external
// faults such as bad input or a failing disk.
#define CHECK(condition) \
  ((condition) ? void() : ::evenfs::InvariantBroken(#condition, __FILE__, __LINE__))

#define RETURN_IF_ERROR(expression)                             \
  do {                                                          \
    if (absl::Status failure_ = (expression); !failure_.ok()) { \
      return failure_;                                          \
    }                                                           \
  } while (false)

#define EVENFS_PASTE_(a, b) a##b
#define EVENFS_PASTE(a, b) EVENFS_PASTE_(a, b)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define EVENFS_ASSIGN_OR_RETURN_(result, target, ...) \
  auto result = (__VA_ARGS__);                        \
  if (!result.ok()) return result.status();           \
  target = *std::move(result)
// NOLINTEND(bugprone-macro-parentheses)

#define ASSIGN_OR_RETURN(target, ...) \
  EVENFS_ASSIGN_OR_RETURN_(EVENFS_PASTE(result_, __LINE__), target, __VA_ARGS__)
