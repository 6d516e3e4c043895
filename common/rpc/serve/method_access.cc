#include "common/rpc/serve/method_access.h"

#include <algorithm>

#include "absl/strings/str_join.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/rpc/access_control.h"
#include "common/text/quantities.h"

namespace evenfs::rpc {
namespace {

// The low three bits of a field's tag, as the protobuf encoding defines them.
enum class WireType : uint8_t { kVarint = 0, kFixed64 = 1, kLengthDelimited = 2, kFixed32 = 5 };

// Skips a number. Returns false for anything else, such as a group, whose fields would go
// uncounted.
bool SkipNumber(google::protobuf::io::CodedInputStream& input, WireType type) {
  uint64_t number = 0;
  if (type == WireType::kVarint) return input.ReadVarint64(&number);
  if (type == WireType::kFixed64) return input.Skip(8);
  return type == WireType::kFixed32 && input.Skip(4);
}

const pb::MethodAccess& AccessOf(const google::protobuf::MethodDescriptor& method) {
  return method.options().GetExtension(pb::access);
}

// Counts a message's fields, and subtracts them from `allowed`. Returns false if `allowed` runs
// out, or if the message is malformed.
bool CountFields(google::protobuf::io::CodedInputStream& input,
                 const google::protobuf::Descriptor& type, int64_t& allowed) {
  while (const uint32_t tag = input.ReadTag()) {
    if (--allowed < 0) return false;
    if (const auto wire = static_cast<WireType>(tag & 7); wire != WireType::kLengthDelimited) {
      if (!SkipNumber(input, wire)) return false;
      continue;
    }
    const auto* field = type.FindFieldByNumber(static_cast<int>(tag >> 3));
    int length = 0;
    if (!input.ReadVarintSizeAsInt(&length) || length > input.BytesUntilLimit()) return false;
    if (field == nullptr || field->message_type() == nullptr) {
      if (field != nullptr && field->is_packable()) allowed -= length;
      if (!input.Skip(length)) return false;
      continue;
    }
    const auto outer = input.PushLimit(length);
    if (!CountFields(input, *field->message_type(), allowed)) return false;
    input.PopLimit(outer);
  }
  return allowed >= 0 && input.BytesUntilLimit() == 0;
}

}  // namespace

absl::Status CheckRole(const google::protobuf::MethodDescriptor& method, pb::Role role) {
  const auto& roles = AccessOf(method).roles();
  if (std::ranges::count(roles, role) > 0) return absl::OkStatus();
  std::vector<std::string> names;
  for (const int each : roles) names.emplace_back(RoleName(static_cast<pb::Role>(each)));
  return Error(Code::kPermissionDenied,
               "this token's role is {}, and this needs the role {}; give such a token with "
               "--token-file FILE",
               RoleName(role), absl::StrJoin(names, " or "));
}

size_t MaxBytes(const google::protobuf::MethodDescriptor& method) {
  return (AccessOf(method).max_kib() == 0 ? 64 : AccessOf(method).max_kib()) * kKiB;
}

absl::Status CheckLimits(const google::protobuf::MethodDescriptor& method, size_t size,
                         google::protobuf::io::ZeroCopyInputStream& bytes) {
  if (size > MaxBytes(method)) {
    return Error(Code::kInvalidArgument, "a request to {} may have {} at most", method.name(),
                 FormatSize(MaxBytes(method)));
  }
  const int64_t limit = AccessOf(method).max_fields() == 0 ? 4096 : AccessOf(method).max_fields();
  if (std::cmp_less_equal(size, limit)) return absl::OkStatus();
  google::protobuf::io::CodedInputStream input(&bytes);
  input.PushLimit(static_cast<int>(size));
  int64_t allowed = limit;
  if (CountFields(input, *method.input_type(), allowed)) return absl::OkStatus();
  if (allowed >= 0) return absl::InvalidArgumentError("the request is malformed");
  return Error(Code::kInvalidArgument, "a request to {} may have {} fields at most", method.name(),
               limit);
}

}  // namespace evenfs::rpc
