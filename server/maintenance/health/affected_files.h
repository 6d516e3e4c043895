// Finds the files that have data in stripes that cannot be decoded.
#pragma once

#include "server/nodes/node_map.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

enum class Readability : uint8_t {
  kReadable,
  kUnavailable,  // Some of the file cannot be read until nodes return.
  kLost,         // Some of the file is in a shard that is gone or damaged, and cannot be decoded.
};

// Visits every regular file until `visit` returns false. This reads all the recipes. A readable
// file that snapshots share may be visited in only one of them.
absl::Status ForEachFileReadability(const Reader& reader, const NodeMap& nodes,
                                    const std::function<bool(InodeId, Readability)>& visit);

}  // namespace evenfs::server
