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

// A failed system call, as "WHAT: No space left on device". A full disk is ResourceExhausted. A
// shortage of descriptors, threads or memory is Unavailable: it says nothing of the disk or the
// data, and it may pass.
absl::Status SystemError(int error_number, std::string_view what);

// A file system's ordinary answer to its caller, such as ENOENT. It is no fault of the volume.
absl::Status Refusal(int error_number);
bool IsRefusal(const absl::Status& status);

// Puts "CONTEXT: " before the message of an error.
absl::Status Annotate(const absl::Status& status, std::string_view context);

// The errno that a program using the mount should see.
int ToErrno(const absl::Status& status);

// For failures that the caller can outlive.
void LogIfError(const absl::Status& status, std::string_view context);

[[noreturn]] void InvariantBroken(const char* condition, const char* file, int line);

}  // namespace evenfs

// Stops the process. For broken invariants only, never for a fault in the world.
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
