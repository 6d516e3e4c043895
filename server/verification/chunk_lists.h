// Tells a client which chunks there are, and how to read them. All the functions keep a confined
// caller to its scope.
#pragma once

#include <functional>

#include "common/base/ids.h"
#include "proto/verification.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

absl::Status ListChunks(const Reader& reader, Scope scope, const pb::ListChunksRequest& request,
                        const std::function<bool()>& cancelled, pb::ListChunksResponse& response);

absl::StatusOr<pb::DescribedChunks> DescribeChunks(const Reader& reader, Scope scope,
                                                   const pb::DescribeChunksRequest& request);

}  // namespace evenfs::server
