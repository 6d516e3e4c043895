// The rules that each method states in proto/.
#pragma once

#include <google/protobuf/descriptor.h>
#include <google/protobuf/io/zero_copy_stream.h>

#include "absl/status/status.h"
#include "proto/access.pb.h"

namespace evenfs::rpc {

// Fails with PermissionDenied unless the method names the role.
absl::Status CheckRole(const google::protobuf::MethodDescriptor& method, pb::Role role);

size_t MostBytes(const google::protobuf::MethodDescriptor& method);

// Fails with InvalidArgument if a request of `size` bytes is past the method's limits. It reads the
// bytes as they were sent, and allocates nothing: parsed, they can take a hundred times the room.
absl::Status CheckLimits(const google::protobuf::MethodDescriptor& method, size_t size,
                         google::protobuf::io::ZeroCopyInputStream& bytes);

}  // namespace evenfs::rpc
