#include "common/rpc/serve/method_access.h"

#include <google/protobuf/wire_format_lite.h>

#include <algorithm>

#include "absl/strings/str_join.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/rpc/access_control.h"
#include "common/text/quantities.h"

namespace evenfs::rpc {
namespace {

using Wire = google::protobuf::internal::WireFormatLite;

const pb::Rules& RulesOf(const google::protobuf::MethodDescriptor& method) {
  return method.options().GetExtension(pb::rules);
}

// Takes the fields off `allowed`. False once that has run out, or if they are malformed.
bool SpendFields(google::protobuf::io::CodedInputStream& input,
                 const google::protobuf::Descriptor& type, int64_t& allowed) {
  while (const uint32_t tag = input.ReadTag()) {
    // No message has a group, whose fields would go uncounted.
    if (--allowed < 0 || Wire::GetTagWireType(tag) == Wire::WIRETYPE_START_GROUP) return false;
    const auto* field = type.FindFieldByNumber(Wire::GetTagFieldNumber(tag));
    if (field == nullptr || Wire::GetTagWireType(tag) != Wire::WIRETYPE_LENGTH_DELIMITED) {
      if (!Wire::SkipField(&input, tag)) return false;
      continue;
    }
    int length = 0;
    if (!input.ReadVarintSizeAsInt(&length) || length > input.BytesUntilLimit()) return false;
    if (field->message_type() == nullptr) {
      if (field->is_packable()) allowed -= length;
      if (!input.Skip(length)) return false;
      continue;
    }
    const auto outer = input.PushLimit(length);
    if (!SpendFields(input, *field->message_type(), allowed)) return false;
    input.PopLimit(outer);
  }
  return allowed >= 0 && input.BytesUntilLimit() == 0;
}

}  // namespace

absl::Status CheckRole(const google::protobuf::MethodDescriptor& method, pb::Role role) {
  const auto& roles = RulesOf(method).roles();
  if (std::ranges::count(roles, role) > 0) return absl::OkStatus();
  std::vector<std::string> names;
  for (const int each : roles) names.emplace_back(RoleName(static_cast<pb::Role>(each)));
  return Error(Code::kPermissionDenied, "this token's role is {}, and {} needs {}", RoleName(role),
               method.name(), absl::StrJoin(names, " or "));
}

size_t MostBytes(const google::protobuf::MethodDescriptor& method) {
  return (RulesOf(method).most_kib() == 0 ? 64 : RulesOf(method).most_kib()) * kKiB;
}

absl::Status CheckLimits(const google::protobuf::MethodDescriptor& method, size_t size,
                         google::protobuf::io::ZeroCopyInputStream& bytes) {
  if (size > MostBytes(method)) {
    return Error(Code::kInvalidArgument, "a request to {} may have {} at most", method.name(),
                 FormatSize(MostBytes(method)));
  }
  const int64_t most = RulesOf(method).most_fields() == 0 ? 4096 : RulesOf(method).most_fields();
  if (std::cmp_less_equal(size, most)) return absl::OkStatus();
  google::protobuf::io::CodedInputStream input(&bytes);
  input.PushLimit(static_cast<int>(size));
  int64_t allowed = most;
  if (SpendFields(input, *method.input_type(), allowed)) return absl::OkStatus();
  if (allowed >= 0) return absl::InvalidArgumentError("the request is malformed");
  return Error(Code::kInvalidArgument, "a request to {} may have {} fields at most", method.name(),
               most);
}

}  // namespace evenfs::rpc
