#pragma once

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

absl::Status GetAttributes(const Reader& reader, Scope scope,
                           const pb::GetAttributesRequest& request,
                           pb::GetAttributesResponse& response);

absl::Status FindPaths(const Reader& reader, Scope scope, const pb::FindPathsRequest& request,
                       pb::FindPathsResponse& response);

// One page of a directory, with its entries' attributes and the recipes of its small files.
absl::Status ListDirectory(const Reader& reader, Scope scope,
                           const pb::ListDirectoryRequest& request,
                           pb::ListDirectoryResponse& response);

}  // namespace evenfs::server
