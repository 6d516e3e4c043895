// Short forms of a commit's long lists, for files that the volume has already.
#pragma once

#include <span>
#include <vector>

#include "common/base/ids.h"
#include "common/base/status.h"
#include "proto/mount.pb.h"

namespace evenfs {

pb::IdRuns AbridgeIds(std::span<const ChunkId> ids);
// Fails with InvalidArgument if there are more than `most`.
absl::StatusOr<std::vector<ChunkId>> ExpandIds(const pb::IdRuns& runs, size_t most);

struct RunSlice {
  uint32_t chunk = 0;
  uint32_t chunk_offset = 0;
  uint32_t length = 0;  // 0: the whole chunk.

  bool operator==(const RunSlice&) const = default;
};

// A code's low two bits say what the rest of it is:
//   0  A number of whole chunks, which follow the highest so far.
//   1  The length of a part that goes on where the last part ended.
//   2  A whole chunk.
//   3  A chunk, of which the next two codes give a part's offset and length.
// A plain file thus takes a few bytes in all, and a tarball three for each member.
std::vector<uint64_t> AbridgeSlices(std::span<const RunSlice> slices);
// Fails with InvalidArgument if the codes are cut short, or make more than `most` slices.
absl::StatusOr<std::vector<RunSlice>> ExpandSlices(std::span<const uint64_t> codes, size_t most);

}  // namespace evenfs
