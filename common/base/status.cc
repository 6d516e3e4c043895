#include "common/base/status.h"

#include <spdlog/spdlog.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>

#include "absl/strings/cord.h"

namespace evenfs {
namespace {

constexpr absl::string_view kErrnoPayload = "evenfs/errno";

std::string Describe(int error_number) { return std::generic_category().message(error_number); }

}  // namespace

absl::Status SystemError(int error_number, std::string_view what) {
  Code code = Code::kInternal;
  if (error_number == ENOENT) code = Code::kNotFound;
  if (error_number == EEXIST) code = Code::kAlreadyExists;
  if (error_number == ENOSPC || error_number == EDQUOT) code = Code::kResourceExhausted;
  if (error_number == EACCES || error_number == EPERM) code = Code::kPermissionDenied;
  if (error_number == EMFILE || error_number == ENFILE || error_number == ENOMEM ||
      error_number == ENOBUFS || error_number == EAGAIN) {
    code = Code::kUnavailable;
  }
  return Error(code, "{}: {}", what, Describe(error_number));
}

absl::Status ErrnoError(int error_number) {
  absl::Status status(Code::kFailedPrecondition, Describe(error_number));
  status.SetPayload(kErrnoPayload, absl::Cord(std::to_string(error_number)));
  return status;
}

bool IsErrnoError(const absl::Status& status) {
  return status.GetPayload(kErrnoPayload).has_value();
}

absl::Status Tagged(absl::Status status, const char* tag) {
  status.SetPayload(tag, absl::Cord());
  return status;
}

bool HasTag(const absl::Status& status, const char* tag) {
  return status.GetPayload(tag).has_value();
}

absl::Status Annotate(const absl::Status& status, std::string_view context) {
  if (status.ok() || IsErrnoError(status)) return status;
  absl::Status annotated = Error(status.code(), "{}: {}", context, Message(status));
  status.ForEachPayload(
      [&](absl::string_view tag, const absl::Cord& value) { annotated.SetPayload(tag, value); });
  return annotated;
}

int ToErrno(const absl::Status& status) {
  if (status.ok()) return 0;
  if (auto payload = status.GetPayload(kErrnoPayload)) return std::stoi(std::string(*payload));
  if (status.code() == Code::kResourceExhausted) return ENOSPC;
  if (status.code() == Code::kCancelled) return EINTR;
  if (status.code() == Code::kUnauthenticated) return EACCES;
  return EIO;
}

void LogIfError(const absl::Status& status, std::string_view context) {
  if (!status.ok()) spdlog::warn("{}: {}", context, Message(status));
}

void InvariantBroken(const char* condition, const char* file, int line) {
  spdlog::critical("invariant broken at {}:{}: {}", file, line, condition);
  spdlog::default_logger()->flush();
  std::abort();
}

}  // namespace evenfs
