#pragma once

#include <span>

#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Finds where the chunks of a file or a tree lie, and which of them are its alone. Past
// `most_chunks` it goes by a sample of them.
absl::Status MeasureFootprint(const Reader& reader, InodeId root,
                              std::span<const pb::NodeStatus> nodes,
                              const std::function<bool()>& cancelled,
                              pb::GetFootprintResponse& response, size_t most_chunks = 1 << 20);

}  // namespace evenfs::server
