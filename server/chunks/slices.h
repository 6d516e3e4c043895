// A slice whose offset is relative to the file rather than to a page.
#pragma once

#include <functional>

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

struct FileSlice {
  uint64_t offset = 0;
  uint32_t length = 0;
  ChunkId chunk{};
  uint32_t chunk_offset = 0;
};

// Visits, in order, the parts of slices that lie in [begin, end), until `visit` returns false.
absl::Status VisitSlices(const Reader& reader, const pb::InodeRecord& inode, uint64_t begin,
                         uint64_t end, const std::function<bool(const FileSlice&)>& visit);

}  // namespace evenfs::server
