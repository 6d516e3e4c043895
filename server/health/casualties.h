// From stripes that cannot be decoded to the files that they are part of.
#pragma once

#include "server/nodes/node_map.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

enum class Fate : uint8_t {
  kReadable,
  kUnavailable,  // Until nodes return.
  kLost,         // Some of it lies in a shard that is gone or damaged, and cannot be decoded.
};

// Visits every regular file, for as long as `visit` says so. It reads all the recipes.
absl::Status ForEachFate(const Reader& reader, const NodeMap& nodes,
                         const std::function<bool(InodeId, Fate)>& visit);

}  // namespace evenfs::server
