// Enforces the access and the limits that each method declares in proto/.
#pragma once

#include <google/protobuf/descriptor.h>
#include <google/protobuf/io/zero_copy_stream.h>

#include "absl/status/status.h"
#include "proto/access.pb.h"

namespace evenfs::rpc {

// Fails with PermissionDenied unless the method allows the role.
absl::Status CheckRole(const google::protobuf::MethodDescriptor& method, pb::Role role);

size_t MaxBytes(const google::protobuf::MethodDescriptor& method);

// Fails with InvalidArgument if a request of `size` bytes exceeds the method's limits. It scans the
// wire format and allocates nothing, because a parsed request can take a hundred times as much
// memory.
absl::Status CheckLimits(const google::protobuf::MethodDescriptor& method, size_t size,
                         google::protobuf::io::ZeroCopyInputStream& bytes);

}  // namespace evenfs::rpc
