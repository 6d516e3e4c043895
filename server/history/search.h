#pragma once

#include <functional>

#include "common/base/ids.h"
#include "proto/history.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// These answer the questions about history, from one state of the store. The long answers are
// passed to `send` piece by piece.

absl::Status Diff(const Reader& reader, Scope scope, const pb::DiffRequest& request,
                  const std::function<bool()>& cancelled,
                  const std::function<absl::Status(const pb::DiffResponse&)>& send);
absl::Status FindNames(const Reader& reader, Scope scope, const pb::FindNamesRequest& request,
                       const std::function<bool()>& cancelled,
                       const std::function<absl::Status(const pb::FindNamesResponse&)>& send);
absl::Status ListVersions(const Reader& reader, Scope scope, const pb::ListVersionsRequest& request,
                          const std::function<bool()>& cancelled,
                          pb::ListVersionsResponse& response);

}  // namespace evenfs::server
