#pragma once

#include <span>

#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Finds which nodes hold the chunks of a file or a tree, and which of those chunks nothing else
// uses. If there are more than `max_chunks`, the result is estimated from a sample.
absl::Status MeasureFootprint(const Reader& reader, InodeId root,
                              std::span<const pb::NodeStatus> nodes,
                              const std::function<bool()>& cancelled,
                              pb::GetFootprintResponse& response, size_t max_chunks = 1 << 20);

}  // namespace evenfs::server
