#include "common/rpc/method.h"

namespace evenfs::rpc {
namespace {

constexpr std::string_view kNotLeading = "is not the leader: ";

}  // namespace

absl::Status NotLeading(std::string_view why) {
  return Error(Code::kUnavailable, "{}{}", kNotLeading, why);
}

bool IsNotLeading(const absl::Status& status) {
  return absl::IsUnavailable(status) && Message(status).find(kNotLeading) != std::string::npos;
}

const google::protobuf::MethodDescriptor& MethodOf(const google::protobuf::Descriptor& request) {
  const google::protobuf::FileDescriptor* file = request.file();
  for (int s = 0; s < file->service_count(); ++s) {
    for (int m = 0; m < file->service(s)->method_count(); ++m) {
      if (file->service(s)->method(m)->input_type() == &request)
        return *file->service(s)->method(m);
    }
  }
  InvariantBroken("a request belongs to a method", __FILE__, __LINE__);
}

std::string PathOf(const google::protobuf::MethodDescriptor& method) {
  return fmt::format("/{}/{}", method.service()->full_name(), method.name());
}

}  // namespace evenfs::rpc
